package geo

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"
)

// maxExcessBadRows is by how many the bad rows may outnumber the good ones before reading stops.
const maxExcessBadRows = 10_000

// parseList reads a text file that has one prefix or range to a row.
func (b builder) parseList(content string) error {
	l, top, err := findLayout(content)
	if err != nil {
		return fmt.Errorf("%s %w", b.name, err)
	}
	b.kind, b.Format = l.format()
	var entries []entry
	for line, text := range rows(content) {
		addresses, f, err := l.parse(text)
		if err == nil {
			entries = append(entries, entry{span: addresses, id: b.intern(f), line: line})
		} else if !l.isHeading(text, line < top) {
			b.skip(line, err)
		}
		if b.Skipped > len(entries)+maxExcessBadRows {
			break
		}
	}
	return b.fill(entries, func(kept, dropped entry) {
		b.Entries--
		b.skip(dropped.line, fmt.Errorf("line %d says otherwise of the same addresses; remove one of the rows", kept.line))
	})
}

// fill puts the good rows of a file in the table, if they are not the minority.
func (b builder) fill(entries []entry, conflict func(kept, dropped entry)) error {
	if b.Skipped > len(entries) {
		return fmt.Errorf("%s (most rows are bad, so none is used)", b.Warnings[0])
	}
	b.public = slices.ContainsFunc(entries, func(e entry) bool { return describesInternet(e.span, &b.facts[e.id]) })
	entries = slices.DeleteFunc(entries, func(e entry) bool {
		return !b.checkPlausible(e.span, e.id, func() string { return fmt.Sprint("line ", e.line) })
	})
	b.Entries = len(entries)
	b.table.fill(entries, conflict)
	return nil
}

// rows yields the lines that are neither blank nor comments, with their numbers.
func rows(content string) iter.Seq2[int32, string] {
	return func(yield func(int32, string) bool) {
		var line int32
		for text := range strings.Lines(content) {
			line++
			start := strings.TrimLeft(trim(text), separators+`"`)
			// The comments of pyasn start with a semicolon.
			isComment := start == "" || start[0] == '#' || text[0] == ';' && !strings.Contains(start, ";")
			if !isComment && !yield(line, text) {
				return
			}
		}
	}
}

// cutCell cuts the first cell off a row. A quote that does not end where its cell
// does is text, since tab-separated files do not escape theirs.
func cutCell(text string, separator byte) (cell, rest string) {
	text = strings.TrimLeft(text, " ")
	if quoted, ok := strings.CutPrefix(text, `"`); ok {
		end := closingQuote(quoted)
		after, rest, _ := strings.Cut(quoted[end+1:], string(rune(separator)))
		if end >= 0 && trim(after) == "" {
			return trim(strings.ReplaceAll(quoted[:end], `""`, `"`)), rest
		}
	}
	if i := strings.IndexByte(text, separator); i >= 0 {
		return trim(text[:i]), text[i+1:]
	}
	return trim(text), ""
}

// closingQuote returns the index of the first quote that is not doubled, or -1.
func closingQuote(s string) int {
	for i := 0; i < len(s); i++ {
		if s[i] == '"' {
			if i+1 == len(s) || s[i+1] != '"' {
				return i
			}
			i++
		}
	}
	return -1
}

// trim removes the space and invisible characters that pasting leaves around a value.
func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool {
		return r <= ' ' || r > unicode.MaxASCII && (unicode.IsSpace(r) || unicode.Is(unicode.Cf, r))
	})
}
