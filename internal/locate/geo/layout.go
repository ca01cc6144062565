package geo

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"hither/internal/core/place"
)

// separators are the ones that lists have, the likeliest first.
const separators = ",\t;| "

const (
	// sampleRows is how many rows decide the layout, so that a few bad ones do not.
	sampleRows = 100
	// maxColumns is where the search for a layout stops reading a row.
	maxColumns = 32
)

// A column is what the cells in one position mean.
type column int

const (
	unusedColumn column = iota
	prefixColumn
	lengthColumn // It holds the length of a prefix that is written without one.
	firstColumn
	lastColumn
	asnColumn
	nameColumn
	countryColumn
	regionColumn
	columnCount
)

// A layout is how a list sets out its rows.
type layout struct {
	separator byte
	columns   []column
}

// headerless lists the columns of files that need no header. A tie goes to the earlier.
var headerless = [][]column{
	{firstColumn, lastColumn, asnColumn, nameColumn},
	{firstColumn, lastColumn, asnColumn, countryColumn, nameColumn}, // IPtoASN writes this.
	// DB-IP writes this. Its continent NA must not be read as Namibia.
	{firstColumn, lastColumn, unusedColumn, countryColumn},
	{firstColumn, lastColumn, countryColumn},
	{prefixColumn, lengthColumn, asnColumn},     // CAIDA writes this.
	{prefixColumn, asnColumn, nameColumn},       // Both pyasn and MaxMind write this.
	{prefixColumn, countryColumn, regionColumn}, // RFC 8805 defines this.
}

// headings lists what a header may call each column, the surest first.
var headings = [columnCount][]string{
	prefixColumn:  {"prefix", "ipprefix", "network", "cidr", "subnet"},
	lengthColumn:  {"length", "prefixlength"},
	firstColumn:   {"first", "start", "firstip", "startip", "ipstart", "ipfrom", "rangestart", "iprangestart"},
	lastColumn:    {"last", "end", "lastip", "endip", "ipend", "ipto", "rangeend", "iprangeend"},
	asnColumn:     {"asn", "as", "asnumber", "autonomoussystemnumber", "origin"},
	nameColumn:    {"asname", "autonomoussystemorganization", "asdescription", "name", "organization", "org", "isp"},
	countryColumn: {"countrycode", "alpha2code", "countryisocode", "country"},
	regionColumn:  {"regioncode", "region"},
}

func (l *layout) has(c column) bool { return slices.Contains(l.columns, c) }

func (l *layout) format() (kind, string) {
	switch {
	case l.has(lastColumn):
		return addressRanges, "address ranges"
	case l.has(asnColumn):
		return prefixTable, "prefix-to-AS table"
	}
	return geofeed, "geofeed"
}

// findLayout returns the layout of a list and the first line that has an address. Its errors are worded
// to follow the file's name.
func findLayout(content string) (best layout, top int32, err error) {
	var above, sample []string
	for line, text := range rows(content) {
		if top == 0 && hasAddress(text) {
			top = line
		}
		if top == 0 {
			above = append(above, text)
		} else {
			sample = append(sample, text)
		}
		if max(len(above), len(sample)) == sampleRows {
			break
		}
	}
	switch {
	case top == 0:
		return layout{}, 0, errors.New("lists no addresses; write rows like 192.0.2.0,192.0.2.255,64500,Example or see hither geo --help")
	case slices.ContainsFunc(above, func(text string) bool { return strings.Contains(text, "geoname_id") }):
		return layout{}, 0, errors.New("is a MaxMind CSV file whose places are in another file; use the .mmdb edition")
	}
	candidates := namedLayouts(above)
	if len(candidates) == 0 {
		candidates = headerlessLayouts(sample[0])
	}
	best = slices.MaxFunc(candidates, func(a, b layout) int { return a.score(sample) - b.score(sample) })
	if best.isSitesFile(sample) {
		return layout{}, 0, errors.New("looks like a sites file, with prefix,site rows; give it with --sites")
	}
	return best, top, nil
}

// namedLayouts returns the layouts that these rows, taken as headers, describe.
func namedLayouts(above []string) (all []layout) {
	for _, text := range above {
		for _, separator := range []byte(separators) {
			if l, ok := parseHeader(text, separator); ok {
				all = append(all, l)
			}
		}
	}
	return all
}

// parseHeader reports whether text names the columns of addresses, and of an AS
// or a country.
func parseHeader(text string, separator byte) (layout, bool) {
	names := cells(text, separator)
	for i, name := range names {
		names[i] = strings.ToLower(strings.Join(strings.FieldsFunc(name, isPunctuation), ""))
	}
	l := layout{separator, make([]column, len(names))}
	for c, wanted := range headings {
		for _, name := range wanted {
			if i := slices.Index(names, name); i >= 0 {
				l.columns[i] = column(c)
				break
			}
		}
	}
	hasAddresses := l.has(firstColumn) && l.has(lastColumn) || l.has(prefixColumn) && !l.has(lastColumn)
	return l, hasAddresses && (l.has(asnColumn) || l.has(countryColumn))
}

func isPunctuation(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }

// headerlessLayouts returns the layouts that a list with this row may have. A
// spreadsheet may have put empty columns before it.
func headerlessLayouts(text string) (all []layout) {
	for _, separator := range []byte(separators) {
		margin := max(0, slices.IndexFunc(cells(text, separator), func(cell string) bool { return cell != "" }))
		for _, columns := range headerless {
			all = append(all, layout{separator, slices.Concat(make([]column, margin), columns)})
		}
	}
	return all
}

// score counts the cells of the sample that make sense in this layout. The
// addresses of bad rows count too, so that the errors are about the right cells.
func (l *layout) score(sample []string) (n int) {
	for _, text := range sample {
		r := l.split(text)
		if _, err := l.parseAddresses(&r); err != nil {
			continue
		}
		n += count(true, l.has(lastColumn), l.has(lengthColumn) && r[asnColumn] != "")
		if f, err := l.parseFacts(&r); err == nil {
			n += count(true, f.asn != 0, f.name != "", f.Country != "", f.Region != "")
		}
	}
	return n
}

func count(conditions ...bool) (n int) {
	for _, met := range conditions {
		if met {
			n++
		}
	}
	return n
}

// cells returns the first cells of a row.
func cells(text string, separator byte) (all []string) {
	for cell := ""; text != "" && len(all) < maxColumns; all = append(all, cell) {
		cell, text = cutCell(text, separator)
	}
	return all
}

// hasAddress reports whether a row seems to have an address, however badly typed.
// A title may have a date or a version, but hardly one of these.
var hasAddress = regexp.MustCompile(`\d+\.\d+\.\d+[./]\d|::|(:[[:xdigit:]]+){7}|^\W*\d+"?[\s,;|]+"?\d{5}`).MatchString

// isSitesFile reports whether most rows start with a prefix, and go on with a
// place where this layout wants something else.
func (l *layout) isSitesFile(sample []string) bool {
	sites := 0
	for _, text := range sample {
		_, _, notOurs := l.parse(text)
		prefix, rest := cutCell(text, l.separator)
		site, _ := cutCell(rest, l.separator)
		_, notPrefix := parsePrefix(prefix)
		_, notPlace := place.Parse(site)
		_, notCountry := parseGeo(site, "")
		isName := site != "" && unicode.IsLetter([]rune(site)[0])
		sites += count(notOurs != nil && notPrefix == nil && notPlace == nil && notCountry != nil && isName)
	}
	return 2*sites > len(sample)
}

// isHeading reports whether a row that does not parse is harmless. It may be a header, which joined
// files repeat, or a title of one cell above the first address.
func (l *layout) isHeading(text string, isAbove bool) bool {
	_, isHeader := parseHeader(text, l.separator)
	filled := slices.DeleteFunc(cells(text, l.separator), func(cell string) bool { return cell == "" })
	return isHeader || isAbove && (len(filled) == 1 || l.separator == ' ')
}
