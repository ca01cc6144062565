package metainfo

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"

	"hither/internal/wire/bencode"
)

// preferUTF8 returns the string at key.utf-8 if that is valid, and otherwise the one at key.
// Tools that write a legacy encoding add the former beside the latter. isUTF8 is true for the former.
func preferUTF8(dict bencode.Value, key string) (s string, isUTF8, ok bool) {
	inUTF8, hasUTF8 := dict.Get(key + ".utf-8").Text()
	if inUTF8 != "" && utf8.ValidString(inUTF8) {
		return inUTF8, true, true
	}
	if s, ok := dict.Get(key).Text(); ok {
		return s, false, true
	}
	return inUTF8, false, hasUTF8
}

// A charset is the encoding that a torrent declares for its text. The declaration is believed:
// the bytes are never examined to guess at another encoding.
type charset struct{ encoding.Encoding }

// decode returns s as UTF-8, or as it is if the torrent declares no legacy encoding.
func (c charset) decode(s string) string {
	decoded, _ := c.NewDecoder().String(s) // A decoder does not fail. It writes U+FFFD for a byte that has no meaning.
	return decoded
}

// freeText returns the text at key, such as a comment, as valid UTF-8.
func (c charset) freeText(dict bencode.Value, key string) string {
	s, isUTF8, _ := preferUTF8(dict, key)
	if !isUTF8 {
		s = c.decode(s)
	}
	return strings.ToValidUTF8(s, string(utf8.RuneError))
}

// decodePaths makes every name in l valid UTF-8.
func (c charset) decodePaths(l *fileList) {
	// Without a declared encoding, one name that is not UTF-8 has all names escaped, so that it
	// cannot collide with a name that spells out its escape.
	undecoded := escape
	if allUTF8(l.files) {
		undecoded = func(name string) string { return name }
	}
	if c.Encoding == encoding.Nop {
		for name := range names(l.files) {
			*name = undecoded(*name)
		}
		return
	}
	for i := range l.files {
		f := &l.files[i]
		raw := slices.Clone(f.Path)
		c.decodeFile(f, l.utf8Name, l.utf8Paths.Has(i))
		if !slices.Equal(raw, f.Path) {
			for _, name := range raw {
				f.Undecoded = append(f.Undecoded, undecoded(name))
			}
		}
	}
}

// decodeFile converts the names of f, except those that came from a key that ends in .utf-8.
func (c charset) decodeFile(f *File, utf8Name, utf8Path bool) {
	for i, name := range f.Path {
		if i == 0 && !utf8Name || i > 0 && !utf8Path {
			f.Path[i] = c.decode(name)
		}
	}
	for i, name := range f.Link {
		f.Link[i] = c.decode(name)
	}
}

func allUTF8(files []File) bool {
	for name := range names(files) {
		if !utf8.ValidString(*name) {
			return false
		}
	}
	return true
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

// startsWithEscape reports whether s starts with %XX. It ignores case, as some file systems do.
func startsWithEscape(s string) bool {
	return len(s) >= len("%XX") && s[0] == '%' && strings.Trim(s[1:3], "0123456789ABCDEFabcdef") == ""
}
