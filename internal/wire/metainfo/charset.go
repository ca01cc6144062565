package metainfo

import (
	"fmt"
	"iter"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"

	"hither/internal/wire/bencode"
)

// preferUTF8 returns the string at key, or better its twin at key.utf-8, which
// tools that write a legacy encoding add beside it.
func preferUTF8(dict bencode.Value, key string) (string, bool) {
	twin, hasTwin := dict.Get(key + ".utf-8").Text()
	if twin != "" && utf8.ValidString(twin) {
		return twin, true
	}
	if s, ok := dict.Get(key).Text(); ok {
		return s, true
	}
	return twin, hasTwin
}

// A charset is the encoding that a torrent declares for its text. The zero
// charset is unknown.
type charset struct {
	encoding encoding.Encoding
}

func lookupCharset(label string) charset {
	enc, err := htmlindex.Get(label)
	if err != nil {
		return charset{}
	}
	return charset{enc}
}

// decode converts s to UTF-8 if that loses nothing, and else returns it as it
// is. Text that is UTF-8 already stays, since the label is often wrong.
func (c charset) decode(s string) string {
	if c.encoding == nil || utf8.ValidString(s) {
		return s
	}
	decoded, err := c.encoding.NewDecoder().String(s)
	if err != nil {
		return s
	}
	if back, err := c.encoding.NewEncoder().String(decoded); err != nil || back != s {
		return s
	}
	return decoded
}

// prose returns the free text at key as UTF-8, whatever it was.
func (c charset) prose(dict bencode.Value, key string) string {
	s, _ := preferUTF8(dict, key)
	return strings.ToValidUTF8(c.decode(s), string(utf8.RuneError))
}

// repairPaths makes every name UTF-8. If one cannot be decoded, all are
// escaped, so that it cannot collide with a name that spells out its escape.
func (c charset) repairPaths(files []File) {
	valid := true
	for name := range names(files) {
		*name = c.decode(*name)
		valid = valid && utf8.ValidString(*name)
	}
	if valid {
		return
	}
	for name := range names(files) {
		*name = escape(*name)
	}
}

// names yields every element of every path and link.
func names(files []File) iter.Seq[*string] {
	return func(yield func(*string) bool) {
		for _, f := range files {
			for _, path := range [...][]string{f.Path, f.Link} {
				for i := range path {
					if !yield(&path[i]) {
						return
					}
				}
			}
		}
	}
}

// escape writes as %XX each byte that is not UTF-8, and each percent sign that
// would read as such an escape. No two strings have the same result.
func escape(s string) string {
	if utf8.ValidString(s) && !strings.Contains(s, "%") {
		return s
	}
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		if r == utf8.RuneError && size == 1 || startsWithEscape(s) {
			fmt.Fprintf(&b, "%%%02X", s[0])
		} else {
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

// startsWithEscape ignores case, as some file systems do.
func startsWithEscape(s string) bool {
	return len(s) >= len("%XX") && s[0] == '%' && strings.Trim(s[1:3], "0123456789ABCDEFabcdef") == ""
}
