// Package ipfilter reads block lists: PeerGuardian's P2P text, eMule's ipfilter.dat, and
// plain addresses, prefixes and ranges. Each row may be of any of these forms.
package ipfilter

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"hither/internal/base/addrset"
	"hither/internal/base/text"
)

const (
	// maxTitles is how many rows of words may stand above the first address.
	maxTitles = 3
	// fewBadRows is how many bad rows a list may have however short it is. Beyond that, a
	// file with more bad rows than good ones is something else that happens to hold an address.
	fewBadRows = 8
)

// A List is what a file blocks.
type List struct {
	*addrset.Set
	BadRows []BadRow // These rows were skipped.
}

// A BadRow is a row that cannot be read.
type BadRow struct {
	Line int
	Text string
	Err  error
}

// String says where the row is and what is wrong with it.
func (r BadRow) String() string { return fmt.Sprintf("line %d: %.80q %v", r.Line, r.Text, r.Err) }

// otherFormats are the formats that publishers of lists also offer, and that we do not read.
var otherFormats = []struct{ mark, name string }{
	{"\xff\xff\xff\xffP2B", "PeerGuardian's binary P2B format"},
	{"7z\xbc\xaf\x27\x1c", "a 7z archive"},
	{"Rar!\x1a\x07", "a RAR archive"},
}

// Parse reads a list. It skips bad rows, and fails only if the file is no block list at all. Errors
// refer to the file as name.
func Parse(name string, data []byte) (*List, error) {
	for _, f := range otherFormats {
		if bytes.HasPrefix(data, []byte(f.mark)) {
			return nil, fmt.Errorf("%s is in %s; get the list as P2P, DAT or CIDR text, which may be in gzip or zip", name, f.name)
		}
	}
	content, err := text.FromBytes(data) // A zero byte spoils only its own row.
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	var set addrset.Builder
	var bad []BadRow
	var number, rows, titles, comments int
	for line := range strings.Lines(content) {
		number++
		line = trim(line)
		switch {
		case strings.HasPrefix(line, "#") || strings.HasPrefix(line, "//") || strings.HasPrefix(line, ";") && !startsWithAddress(line):
			comments++
			continue
		case strings.Trim(line, blank) == "":
			continue
		}
		r, blocks, err := parseRow(strings.TrimLeft(line, blank))
		switch {
		case err != nil && rows == 0 && strings.HasPrefix(line, "<"):
			return nil, fmt.Errorf("%s is a web page and not a block list; download it again", name)
		case err != nil && strings.Contains(line, "\x00"):
			bad = append(bad, BadRow{number, line, errZeroByte})
			continue
		case errors.Is(err, errNoRange) && rows == 0 && titles < maxTitles && isTitle(line):
			titles++
			continue
		case err != nil:
			bad = append(bad, BadRow{number, line, err})
			continue
		case blocks:
			set.Add(r)
		}
		rows++
	}
	if len(bad) > rows && (rows == 0 || len(bad) > fewBadRows) {
		return nil, fmt.Errorf("%s is not a block list, since %d of its %d rows cannot be read; %v", name, len(bad), len(bad)+rows, bad[0])
	}
	// A download that failed leaves an empty file or an error page, which must not unblock all.
	if rows == 0 && (comments == 0 || titles > 0) {
		return nil, fmt.Errorf("%s lists no addresses; write rows like 192.0.2.0/24, or only a # comment to block nothing", name)
	}
	return &List{set.Set(), bad}, nil
}

// isTitle reports whether line cannot be a mistyped address, nor a host's name.
func isTitle(line string) bool { return !strings.Contains(line, ".") && strings.Count(line, ":") < 2 }

// startsWithAddress tells a spreadsheet's empty first column from a comment, which
// would have a space after its semicolon.
func startsWithAddress(line string) bool {
	cell, _ := cut(line[1:])
	_, _, ok := parseRange(cell)
	return ok && line[1] != ' '
}
