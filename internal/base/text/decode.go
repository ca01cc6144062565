// Package text reads text as people save it, and makes untrusted text safe to show.
package text

import (
	"errors"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// dosEndOfFile is Ctrl-Z, which the copy command of Windows appends to the files that it joins.
const dosEndOfFile = "\x1a"

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode returns the content of a text file, as [FromBytes] does, and refuses a file that has a
// zero byte. Binary files have them, and so do UTF-32 and UTF-16 without a byte-order mark.
func Decode(data []byte) (string, error) {
	s, err := FromBytes(data)
	if strings.Contains(s, "\x00") {
		return "", errors.New("it is not a text file in UTF-8; save it as plain UTF-8 text")
	}
	return s, err
}

// FromBytes returns data as UTF-8 with "\n" line ends. A byte-order mark selects UTF-8 or UTF-16,
// and is removed. Any other bytes pass through as they are, since a legacy code page cannot be
// told from them. The caller refuses invalid UTF-8 where it matters.
func FromBytes(data []byte) (string, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	return lineEnds.Replace(strings.TrimRight(string(data), dosEndOfFile)), err
}
