package tracker

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"hither/internal/base/text"
)

// A column says where a list's values are, according to its header row. The zero column stands for
// the first word of each row.
type column struct {
	separator rune
	index     int
}

// quotedRow matches a well-formed row, whose quoted cells may hold line breaks.
var quotedRow = regexp.MustCompile(strings.ReplaceAll(`^CELL([,;\t|]CELL)*(\n|$)`, "CELL", `("([^"]|"")*"|[^"\n]*)`))

// rows yields the rows that are neither blank nor a comment, each with the number of its first line. A
// spreadsheet's "sep=" line and a Markdown fence count as comments.
func rows(content string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for line := 1; content != ""; {
			row, _, _ := strings.Cut(content, "\n")
			first := strings.ToLower(firstWord(row))
			comment := strings.HasPrefix(first, "#") || strings.HasPrefix(first, "sep=") || strings.HasPrefix(first, "```")
			if !comment && strings.Count(row, `"`)%2 == 1 {
				row = cmp.Or(strings.TrimSuffix(quotedRow.FindString(content), "\n"), row)
			}
			if !comment && firstWord(row) != "" && !yield(line, row) {
				return
			}
			line += 1 + strings.Count(row, "\n")
			content = strings.TrimPrefix(content[len(row):], "\n")
		}
	}
}

// parseRows reads one member from each row, and takes the rest of the row for a note. Rows that cannot be read are
// an error, unless they come before a header, as a title does.
func (f listFormat[K]) parseRows(content string) (map[K]bool, error) {
	var (
		set      = map[K]bool{}
		col      column
		firstErr error // the first bad row's error, which a later header clears
	)
	for line, row := range rows(content) {
		members, err := f.parseRow(row, col)
		if err == nil && firstErr == nil {
			for _, member := range members {
				set[member] = true
			}
			continue
		}
		if named, ok := f.parseHeader(row); ok {
			col, firstErr = named, nil
			continue
		}
		if err == nil {
			break // A member has come before any header, so the bad row was no title.
		}
		firstErr = cmp.Or(firstErr, fmt.Errorf("line %d: %w", line, err))
		if len(set) > 0 || col != (column{}) {
			break // A title cannot follow a member or a header.
		}
	}
	return set, firstErr
}

// mentioned returns every word of the file that could be a member, in whichever column.
func (f listFormat[K]) mentioned(content string) map[K]bool {
	set := map[K]bool{}
	for _, row := range rows(content) {
		for _, word := range words(row) {
			if strings.HasPrefix(word, "#") {
				break
			}
			if members, err := f.parse(strings.Trim(word, `"`)); err == nil {
				for _, member := range members {
					set[member] = true
				}
			}
		}
	}
	return set
}

func (f listFormat[K]) parseRow(row string, col column) ([]K, error) {
	if col != (column{}) {
		cells := splitCells(row, col.separator)
		if col.index >= len(cells) || cells[col.index] == "" {
			return nil, fmt.Errorf("the %s is missing from column %d", f.headers[0], col.index+1)
		}
		return f.parse(cells[col.index])
	}
	all := words(row)
	for _, word := range all[1:] {
		if strings.HasPrefix(word, "#") {
			break
		}
		// A row with two possible members is refused, because a user's name that was taken for a
		// passkey would let anyone in.
		if _, err := f.parse(word); err == nil {
			return nil, fmt.Errorf("the %s must come first, and a row may hold only one; or name its column %[1]s in a header", f.headers[0])
		}
	}
	return f.parse(all[0])
}

// parseHeader reports whether row is a header that names the list's column, and returns that column.
func (f listFormat[K]) parseHeader(row string) (column, bool) {
	names := func(cell string) bool {
		return slices.Contains(f.headers, strings.Map(func(r rune) rune {
			if strings.ContainsRune(" _-:", r) {
				return -1
			}
			return unicode.ToLower(r)
		}, cell))
	}
	for _, separator := range text.Separators {
		if cells := splitCells(row, separator); len(cells) > 1 && slices.ContainsFunc(cells, names) {
			return column{separator, slices.IndexFunc(cells, names)}, true
		}
	}
	return column{}, names(firstWord(row)) || names(strings.TrimFunc(row, text.IsPadding))
}

func splitCells(row string, separator rune) []string {
	r := csv.NewReader(strings.NewReader(row))
	r.Comma, r.LazyQuotes, r.TrimLeadingSpace = separator, true, separator != '\t'
	cells, _ := r.Read() // With lazy quotes, any row can be read.
	for i, cell := range cells {
		cell, _, _ = strings.Cut(cell, " #")
		cells[i] = strings.TrimFunc(cell, text.IsPadding)
	}
	return cells
}

func words(row string) []string { return strings.FieldsFunc(row, isBreak) }

func firstWord(row string) string {
	for word := range strings.FieldsFuncSeq(row, isBreak) {
		return word
	}
	return ""
}

func isBreak(r rune) bool { return text.IsPadding(r) || strings.ContainsRune(text.Separators, r) }
