package overlay

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"hither/internal/base/text"
	"hither/internal/core/place"
)

const (
	matrixName, townsName = "matrix_ms.csv", "nodes.csv"
	// maxFile holds a matrix of about 3000 hosts.
	maxFile      = 64 << 20
	maxRoundTrip = time.Minute
	unmeasured   = time.Duration(-1)
)

// Load returns a measured underlay. The path is that of a matrix, or of a folder with
// a matrix_ms.csv. The file nodes.csv beside it says where the hosts are.
func Load(path string) (*Underlay, error) {
	if stat, err := os.Stat(path); err == nil && stat.IsDir() {
		path = filepath.Join(path, matrixName)
	}
	matrix, err := readTable(path)
	if err != nil {
		return nil, err
	}
	nodes, err := readTable(filepath.Join(filepath.Dir(path), townsName))
	if err != nil {
		return nil, fmt.Errorf("cannot tell where the matrix's hosts are: %w", err)
	}
	towns, err := townsOf(nodes)
	if err != nil {
		return nil, err
	}
	return underlayOf(matrix, towns)
}

// A table is a CSV file without its blank rows and columns.
type table struct {
	path  string
	rows  [][]string // the first is the header
	lines []int
	// points says that its numbers have decimal points, so that a comma in one can only group digits.
	points bool
}

func (t *table) errorf(row int, format string, args ...any) error {
	return fmt.Errorf("%s line %d: %s", t.path, t.lines[row], fmt.Sprintf(format, args...))
}

func (t *table) cell(row, column int) string {
	if column >= len(t.rows[row]) {
		return ""
	}
	return t.rows[row][column]
}

func readText(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxFile {
		return "", fmt.Errorf("%s is larger than %d MiB, which is the limit", path, maxFile>>20)
	}
	content, err := text.Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return content, nil
}

func readTable(path string) (*table, error) {
	content, err := readText(path)
	if err != nil {
		return nil, err
	}
	r := csv.NewReader(strings.NewReader(content))
	r.Comma, r.Comment, r.FieldsPerRecord, r.LazyQuotes = separatorOf(content), '#', -1, true
	t := &table{path: path}
	for {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		for i := range cells {
			cells[i] = strings.Trim(cells[i], "\" \t\u00a0")
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		if line, _ := r.FieldPos(0); len(cells) > 1 { // or it is blank, a title, or Excel's "sep="
			t.rows, t.lines = append(t.rows, cells), append(t.lines, line)
		}
	}
	if len(t.rows) < 2 {
		return nil, fmt.Errorf("%s has no header with rows below it", path)
	}
	return t, nil
}

// separatorOf prefers others to the comma, which may be a decimal one.
func separatorOf(content string) rune {
	for _, sep := range "\t;|" {
		if 2*strings.Count(content, string(sep)) > strings.Count(strings.TrimSpace(content), "\n") {
			return sep
		}
	}
	return ','
}

var underscores = strings.NewReplacer(" ", "_", "-", "_")

// id returns a host's name. A spreadsheet may have written 7 as 7.0 or 7E+00.
func (t *table) id(row, column int) string {
	cell := t.cell(row, column)
	if x, err := strconv.ParseFloat(cell, 64); err == nil && x == math.Trunc(x) && math.Abs(x) < 1e9 {
		return strconv.Itoa(int(x))
	}
	return cell
}

func townsOf(t *table) (map[string]Town, error) {
	var columns [3]int
	for i, name := range [...]string{"id", "country_code", "continent"} {
		columns[i] = slices.IndexFunc(t.rows[0], func(cell string) bool { return strings.EqualFold(underscores.Replace(cell), name) })
		if columns[i] < 0 {
			return nil, t.errorf(0, "the header needs the columns id, country_code and continent, and has no %s", name)
		}
	}
	towns := map[string]Town{}
	for row := 1; row < len(t.rows); row++ {
		id, country, continent := t.id(row, columns[0]), strings.ToUpper(t.cell(row, columns[1])), strings.ToUpper(t.cell(row, columns[2]))
		if country == "" || continent == "" {
			return nil, t.errorf(row, "host %.40q has no country_code or no continent", id)
		}
		if _, again := towns[id]; again {
			return nil, t.errorf(row, "host %.40q is listed twice", id)
		}
		towns[id] = Town{place.Geo{Continent: continent, Country: country, Region: fmt.Sprint(country, "-", strings.ToUpper(strconv.FormatInt(int64(row), 36)))}, 1}
	}
	return towns, nil
}

func underlayOf(t *table, towns map[string]Town) (*Underlay, error) {
	ids := make([]string, len(t.rows[0])-1)
	for i := range ids {
		ids[i] = t.id(0, i+1)
	}
	if len(t.rows)-1 != len(ids) {
		return nil, t.errorf(0, "the header names %d hosts after its first cell, and %d rows follow; the matrix must be square", len(ids), len(t.rows)-1)
	}
	t.points = slices.ContainsFunc(t.rows[1:], func(cells []string) bool {
		return slices.ContainsFunc(cells[1:], func(cell string) bool { return strings.LastIndex(cell, ".") > strings.LastIndex(cell, ",") })
	})
	u, rowOf := new(Underlay), map[string]int{}
	for row := 1; row < len(t.rows); row++ {
		rowOf[t.id(row, 0)] = row
	}
	for i, id := range ids {
		town, placed := towns[id]
		switch {
		case !placed:
			return nil, t.errorf(0, "host %.40q is not in %s", id, townsName)
		case rowOf[id] == 0 || slices.Index(ids, id) != i:
			return nil, t.errorf(0, "host %.40q needs one column and one row", id)
		}
		trips, err := t.roundTrips(rowOf[id], len(ids))
		if err != nil {
			return nil, err
		}
		u.Towns, u.RoundTrips = append(u.Towns, town), append(u.RoundTrips, trips)
	}
	for i, trips := range u.RoundTrips {
		trips[i] = max(trips[i], 0)
		for j := range trips {
			if trips[j] == unmeasured {
				trips[j] = u.RoundTrips[j][i]
			}
			if trips[j] == unmeasured {
				return nil, t.errorf(rowOf[ids[i]], "no round trip is given either way between %.40q and %.40q", ids[i], ids[j])
			}
		}
	}
	return u, nil
}

func (t *table) roundTrips(row, hosts int) (trips []time.Duration, _ error) {
	if len(t.rows[row]) > 1+hosts {
		return nil, t.errorf(row, "it has more values than the header has hosts")
	}
	for column := 1; column <= hosts; column++ {
		cell := t.cell(row, column)
		ms, err := t.milliseconds(cell)
		switch {
		case err != nil || ms > float64(maxRoundTrip.Milliseconds()):
			return nil, t.errorf(row, "%.40q is not a round trip of at most a minute; write milliseconds, like 23.5", cell)
		case ms >= 0:
			trips = append(trips, time.Duration(ms*float64(time.Millisecond)))
		default: // negative or NaN
			trips = append(trips, unmeasured)
		}
	}
	return trips, nil
}

var (
	spaces = strings.NewReplacer(" ", "", "\u00a0", "", "\u202f", "")
	// thousands is a number under 100,000 with its digits grouped by a comma.
	thousands = regexp.MustCompile(`^[1-9]\d?,\d{3}(\.\d*)?$`)
)

// milliseconds reads a cell as spreadsheets write it. One with no measurement is NaN.
func (t *table) milliseconds(cell string) (float64, error) {
	switch cell = spaces.Replace(cell); {
	case slices.Contains([]string{"", "-", "NA", "N/A", "#N/A", "NULL"}, strings.ToUpper(cell)):
		return math.NaN(), nil
	case t.points && thousands.MatchString(cell):
		cell = strings.Replace(cell, ",", "", 1)
	case strings.LastIndex(cell, ",") > strings.LastIndex(cell, "."):
		cell = strings.Replace(strings.ReplaceAll(cell, ".", ""), ",", ".", 1)
	}
	return strconv.ParseFloat(cell, 64)
}
