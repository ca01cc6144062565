package locate

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"hither/internal/base/text"
)

// A row is one record of a sites file that is neither blank nor a comment.
type row struct {
	line  int
	cells []string
}

// cell returns the value in column i, which is empty past the row's end.
func (r row) cell(i int) string {
	if i >= len(r.cells) {
		return ""
	}
	return r.cells[i]
}

// first returns the first column that has a value, or -1.
func (r row) first() int {
	return slices.IndexFunc(r.cells, func(c string) bool { return c != "" })
}

// endsAt reports whether r has no value after column i, which it must have.
func (r row) endsAt(i int) bool { return strings.Join(r.cells[i+1:], "") == "" }

// splitRows cuts content into rows. It does not use encoding/csv, which either
// refuses a space beside a quote or lets an open quote swallow the rows below.
func splitRows(content string) ([]row, error) {
	var rows []row
	sep, content := findSeparator(content)
	for line := 1; content != ""; {
		cells, rest, closed := cutRow(content, sep)
		if !closed {
			start, _, _ := strings.Cut(content, "\n")
			return nil, fmt.Errorf("line %d: a quote in %.80q is not closed where its cell ends; close or remove it", line, start)
		}
		if r := (row{line, cells}); r.first() >= 0 && !strings.HasPrefix(cells[0], "#") {
			rows = append(rows, r)
		}
		line += strings.Count(content[:len(content)-len(rest)], "\n")
		content = rest
	}
	return rows, nil
}

// findSeparator returns the separator that Excel's "sep=" line states, and the content without that
// line's text. If there is no such line, it returns the first separator that splits off a prefix or
// makes a header.
func findSeparator(content string) (sep byte, rest string) {
	first, _, _ := strings.Cut(content, "\n")
	if stated, ok := strings.CutPrefix(strings.ToLower(strings.Trim(first, `" `)), "sep="); ok && stated != "" {
		return stated[0], content[len(first):]
	}
	for line := range strings.Lines(content) {
		for _, sep := range []byte(text.Separators) {
			cells, _, _ := cutRow(line, sep)
			_, isHeader := parseHeader(row{cells: cells})
			if isHeader || len(cells) > 1 && slices.ContainsFunc(cells, isPrefix) {
				return sep, content
			}
		}
	}
	return text.Separators[0], content
}

// cutRow cuts the first row off s. It reports whether its quotes were closed.
func cutRow(s string, sep byte) (cells []string, rest string, closed bool) {
	if strings.HasPrefix(strings.TrimLeft(s, " \t"), "#") {
		_, rest, _ = strings.Cut(s, "\n")
		return nil, rest, true
	}
	for {
		var cell string
		cell, s, closed = cutCell(s, sep)
		if !closed {
			return nil, "", false
		}
		cells = append(cells, strings.TrimFunc(cell, text.IsPadding))
		if s == "" || s[0] == '\n' {
			return cells, strings.TrimPrefix(s, "\n"), true
		}
		s = s[1:]
	}
}

// cutCell cuts the first cell off s, up to its separator or line end.
func cutCell(s string, sep byte) (cell, rest string, closed bool) {
	quoted, isQuoted := strings.CutPrefix(strings.TrimLeft(s, " "), `"`)
	if !isQuoted {
		cell, rest = cutBare(s, sep)
		return cell, rest, true
	}
	for end := 0; ; end += len(`""`) {
		i := strings.IndexByte(quoted[end:], '"')
		if i < 0 {
			return "", "", false
		}
		end += i
		if !strings.HasPrefix(quoted[end:], `""`) {
			trailer, rest := cutBare(quoted[end+1:], sep)
			return strings.ReplaceAll(quoted[:end], `""`, `"`), rest, strings.TrimFunc(trailer, unicode.IsSpace) == ""
		}
	}
}

// cutBare cuts unquoted text off s. A "#" between spaces starts a comment,
// while one that touches a word, as in "hall #2", is part of the text.
func cutBare(s string, sep byte) (cell, rest string) {
	for i := range len(s) {
		switch {
		case s[i] == sep || s[i] == '\n':
			return s[:i], s[i:]
		case strings.HasPrefix(s[i:], " # "), strings.HasPrefix(s[i:], "\t# "):
			comment, _, _ := strings.Cut(s[i:], "\n")
			return s[:i], s[i+len(comment):]
		}
	}
	return s, ""
}
