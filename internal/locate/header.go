package locate

import (
	"slices"
	"strings"
	"unicode"

	"hither/internal/core/place"
)

// A header may give the two columns these names. The least ambiguous come first.
var (
	prefixNames = []string{"prefix", "ipprefix", "cidr", "cidrblock", "subnet", "iprange", "range", "network", "ipaddress", "address", "ip"}
	siteNames   = []string{"site", "sitename", "place", "location", "zone", "name"}
)

// columns says which cells of a row hold its prefix and its site.
type columns struct{ prefix, site int }

// defaultColumns returns the columns of rows that have no header: the first two
// in use. The site may come first only if no third column could be the site.
func defaultColumns(rows []row) columns {
	if len(rows) == 0 {
		return columns{}
	}
	r, first := rows[0], rows[0].first()
	if isPrefix(r.cell(first+1)) && !resemblesAddress(r.cell(first)) && r.endsAt(first+1) {
		return columns{first + 1, first}
	}
	return columns{first, first + 1}
}

// parseHeader reports whether r is a header, and the columns it names. Only
// known names make a header, so a mistyped row never passes for one.
func parseHeader(r row) (columns, bool) {
	if slices.ContainsFunc(r.cells, resemblesAddress) {
		return columns{}, false
	}
	names := make([]string, len(r.cells))
	for i, cell := range r.cells {
		names[i] = strings.Map(func(c rune) rune {
			if !unicode.IsLetter(c) && !unicode.IsDigit(c) {
				return -1
			}
			return unicode.ToLower(c)
		}, cell)
	}
	cols := columns{indexOfFirst(names, prefixNames), indexOfFirst(names, siteNames)}
	return cols, cols.prefix >= 0 && cols.site >= 0
}

// indexOfFirst returns where in names the earliest of wanted is, or -1.
func indexOfFirst(names, wanted []string) int {
	for _, name := range wanted {
		if i := slices.Index(names, name); i >= 0 {
			return i
		}
	}
	return -1
}

// skipTitle drops the rows that a person wrote above the table. If there is a header, it drops all rows
// above it that do not look like data. If there is none, it drops only rows of one cell, since a row of
// two may be a mistyped first entry.
func skipTitle(rows []row) []row {
	top := slices.IndexFunc(rows, func(r row) bool {
		return resemblesAddress(r.cell(r.first())) || slices.ContainsFunc(r.cells, isPrefix)
	})
	if top < 0 {
		top = len(rows)
	}
	for i, r := range rows[:top] {
		if _, ok := parseHeader(r); ok {
			return rows[i:]
		}
	}
	for i, r := range rows[:top] {
		if !r.endsAt(r.first()) {
			return rows[i:]
		}
	}
	return rows[top:]
}

func isPrefix(cell string) bool {
	_, ok := place.ParsePrefix(cell)
	return ok
}

// resemblesAddress reports whether cell starts with something that was likely
// meant as an address or a prefix, however badly typed.
func resemblesAddress(cell string) bool {
	word, _, _ := strings.Cut(cell, " ")
	return strings.Contains(word, "::") || strings.ContainsAny(word, "0123456789") && strings.ContainsAny(word, ".:/")
}
