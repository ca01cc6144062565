package metainfo

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/simplifiedchinese"

	"hither/internal/wire/bencode"
)

// preferUTF8 returns the string at key.utf-8 if that is valid, and otherwise the one at key.
// Tools that write a legacy encoding add the former beside the latter.
func preferUTF8(dict bencode.Value, key string) (string, bool) {
	inUTF8, hasUTF8 := dict.Get(key + ".utf-8").Text()
	if inUTF8 != "" && utf8.ValidString(inUTF8) {
		return inUTF8, true
	}
	if s, ok := dict.Get(key).Text(); ok {
		return s, true
	}
	return inUTF8, hasUTF8
}

// A declaration is the keys by which a dictionary names the encoding of its text.
type declaration struct{ encoding, codePage bencode.Value }

func declarationIn(dict bencode.Value) declaration {
	return declaration{dict.Get("encoding"), dict.Get("codepage")}
}

// A charset is the encodings that a torrent declares for its text, in the order in which
// they are tried. Some torrents declare UTF-8 in one key and their real encoding in the other.
type charset []encoding.Encoding

func charsetOf(declarations ...declaration) (c charset) {
	for _, d := range declarations {
		for _, enc := range []encoding.Encoding{declaredEncoding(d.encoding), declaredEncoding(d.codePage)} {
			if enc == simplifiedchinese.GBK { // Tools also use this label for GBK's superset.
				enc = simplifiedchinese.GB18030
			}
			if enc != nil && extendsASCII(enc) {
				c = append(c, enc)
			}
		}
	}
	return c
}

// extendsASCII rules out the labels that cannot be true of a torrent, such as UTF-16, in which
// nearly any bytes would decode to something.
func extendsASCII(enc encoding.Encoding) bool {
	const sample = "Name.txt"
	decoded, err := enc.NewDecoder().String(sample)
	return err == nil && decoded == sample
}

// convert returns s as UTF-8, by the first encoding in which every byte of it has a meaning.
func (c charset) convert(s string) (string, bool) {
	for _, enc := range c {
		if decoded, err := enc.NewDecoder().String(s); err == nil && !strings.ContainsRune(decoded, utf8.RuneError) {
			return decoded, true
		}
	}
	return s, false
}

// decode converts s if it can. Text that is UTF-8 already stays, since the label is often wrong.
func (c charset) decode(s string) string {
	if !utf8.ValidString(s) {
		s, _ = c.convert(s)
	}
	return s
}

// decodeLegacy is decode for a name in a torrent whose names have confirmed its label.
// Many short words of the double-byte encodings are also valid UTF-8, with each of their
// characters read as a letter of some alphabet: GBK's 图片 is ͼƬ. Those are converted too.
func (c charset) decodeLegacy(s string) string {
	for _, enc := range c {
		decoded, ok := charset{enc}.convert(s)
		if ok && decoded != s && (!utf8.ValidString(s) || utf8.RuneCountInString(decoded) == utf8.RuneCountInString(s) && !hasLongRune(s)) {
			return decoded
		}
	}
	return s
}

// twoByteScripts are those that UTF-8 writes in two bytes a letter, apart from a few rare ones.
var twoByteScripts = []*unicode.RangeTable{unicode.Latin, unicode.Greek, unicode.Cyrillic, unicode.Armenian, unicode.Hebrew, unicode.Arabic}

// mixesScripts reports whether s changes script between two adjacent characters beyond ASCII.
// Words do not, so s is then probably UTF-8 only by chance.
func mixesScripts(s string) bool {
	inWord, last := false, 0
	for _, r := range s {
		if r < utf8.RuneSelf || unicode.In(r, unicode.P, unicode.Z, unicode.Inherited) {
			inWord = false
			continue
		}
		script := slices.IndexFunc(twoByteScripts, func(table *unicode.RangeTable) bool { return unicode.Is(table, r) })
		if inWord && script != last {
			return true
		}
		inWord, last = true, script
	}
	return false
}

// hasLongRune reports whether s has a character of over two bytes, which seldom arises by chance.
func hasLongRune(s string) bool {
	return strings.ContainsFunc(s, func(r rune) bool { return utf8.RuneLen(r) > 2 })
}

// freeText returns the text at key, such as a comment, as valid UTF-8.
func (c charset) freeText(dict bencode.Value, key string) string {
	s, _ := preferUTF8(dict, key)
	return strings.ToValidUTF8(c.decode(s), string(utf8.RuneError))
}

// repairPaths makes every name UTF-8. It uses the declared encoding only if some name
// confirms it, by making sense in that encoding and not in UTF-8.
func (c charset) repairPaths(l *fileList) {
	confirmed := false
	for name := range names(l.files) {
		if len(c) > 0 && (!utf8.ValidString(*name) || mixesScripts(*name)) && c.decodeLegacy(*name) != *name {
			confirmed = true
			break
		}
	}
	if confirmed {
		for i := range l.files {
			c.decodeFile(&l.files[i], l.utf8Name, l.utf8Paths.Has(i))
		}
	}
	// If one name cannot be decoded, all are escaped, so that it cannot collide with a name
	// that spells out its escape.
	if !allUTF8(l.files) {
		for name := range names(l.files) {
			*name = escape(*name)
		}
	}
}

// decodeFile converts the names of f, except those that came from a key that ends in .utf-8.
func (c charset) decodeFile(f *File, utf8Name, utf8Path bool) {
	raw := slices.Clone(f.Path)
	for i, name := range raw {
		if i == 0 && !utf8Name || i > 0 && !utf8Path {
			f.Path[i] = c.decodeLegacy(name)
		}
	}
	for i, name := range f.Link {
		f.Link[i] = c.decodeLegacy(name)
	}
	if !slices.Equal(raw, f.Path) {
		for _, name := range raw {
			f.Undecoded = append(f.Undecoded, escape(name))
		}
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
