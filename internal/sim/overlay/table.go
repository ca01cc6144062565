package overlay

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"hither/internal/base/text"
)

// maxFile is large enough for a matrix of about 3000 hosts.
const maxFile = 64 << 20

// A table is a CSV file without its blank rows and columns.
type table struct {
	path  string
	rows  [][]string // The first row is the header.
	lines []int      // It holds the line in the file of each row.
	// decimalPoints says that its numbers have decimal points, so that a comma in one can only group digits.
	decimalPoints bool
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
		// A row of fewer cells is blank, a title, or Excel's "sep=".
		if line, _ := r.FieldPos(0); len(cells) > 1 {
			t.rows, t.lines = append(t.rows, cells), append(t.lines, line)
		}
	}
	if len(t.rows) < 2 {
		return nil, fmt.Errorf("%s has no header with rows below it", path)
	}
	return t, nil
}

// separatorOf returns the character between the cells. It prefers any other to the comma,
// because a comma may be a decimal mark.
func separatorOf(content string) rune {
	for _, sep := range "\t;|" {
		if 2*strings.Count(content, string(sep)) > strings.Count(strings.TrimSpace(content), "\n") {
			return sep
		}
	}
	return ','
}

// id returns a host's name. A spreadsheet may have written 7 as 7.0 or 7E+00.
func (t *table) id(row, column int) string {
	cell := t.cell(row, column)
	if x, err := strconv.ParseFloat(cell, 64); err == nil && x == math.Trunc(x) && math.Abs(x) < 1e9 {
		return strconv.Itoa(int(x))
	}
	return cell
}

var (
	spaces = strings.NewReplacer(" ", "", "\u00a0", "", "\u202f", "")
	// thousands is a number under 100,000 with its digits grouped by a comma.
	thousands = regexp.MustCompile(`^[1-9]\d?,\d{3}(\.\d*)?$`)
)

// milliseconds reads a cell as spreadsheets write it. It returns NaN for a cell with no measurement.
func (t *table) milliseconds(cell string) (float64, error) {
	switch cell = spaces.Replace(cell); {
	case slices.Contains([]string{"", "-", "NA", "N/A", "#N/A", "NULL"}, strings.ToUpper(cell)):
		return math.NaN(), nil
	case t.decimalPoints && thousands.MatchString(cell):
		cell = strings.Replace(cell, ",", "", 1)
	case strings.LastIndex(cell, ",") > strings.LastIndex(cell, "."):
		cell = strings.Replace(strings.ReplaceAll(cell, ".", ""), ",", ".", 1)
	}
	return strconv.ParseFloat(cell, 64)
}
