package text

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf "golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

func TestDecode(t *testing.T) {
	for _, c := range []struct{ name, in, want string }{
		{"empty", "", ""},
		{"UTF-8 with a mark", "\xef\xbb\xbfköln\r\n", "köln\n"},
		{"UTF-16", "\xff\xfek\x00\xf6\x00\r\x00\n\x00", "kö\n"},
		{"big-endian UTF-16", "\xfe\xff\x00k\x00\xf6", "kö"},
		{"mixed line ends", "a\rb\r\nc\r\r\nd\n", "a\nb\nc\nd\n"},
		{"DOS end of file", "a\r\n\x1a", "a\n"},
		{"a code page is not guessed", "k\xf6ln", "k\xf6ln"},
	} {
		if got, err := Decode([]byte(c.in)); err != nil || got != c.want {
			t.Errorf("%s: got %q, %v; want %q", c.name, got, err, c.want)
		}
	}
}

func TestDecodeSaysHowToSaveWhatItCannotRead(t *testing.T) {
	for name, file := range map[string]string{
		"a zip archive":                 "PK\x03\x04\x14\x00\x06\x00",
		"unmarked big-endian UTF-16":    "\x00k\x00\xf6",
		"unmarked little-endian UTF-16": "k\x00\xf6\x00",
		"big-endian UTF-32":             "\x00\x00\xfe\xff\x00\x00\x00k",
		"little-endian UTF-32":          "\xff\xfe\x00\x00k\x00\x00\x00",
	} {
		if got, err := Decode([]byte(file)); err == nil || !strings.Contains(err.Error(), "save it as plain UTF-8") {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDecodeUndoesUTF8AndMarkedUTF16(t *testing.T) {
	encodings := []encoding.Encoding{
		utf.UTF8, utf.UTF8BOM,
		utf.UTF16(utf.LittleEndian, utf.UseBOM), utf.UTF16(utf.BigEndian, utf.UseBOM),
	}
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.StringMatching(`[a-z#][\pL ,\n😀]*`).Draw(t, "text")
		lineEnd := rapid.SampledFrom([]string{"\n", "\r\n", "\r"}).Draw(t, "line end")
		encoder := rapid.SampledFrom(encodings).Draw(t, "encoding").NewEncoder()
		saved, err := encoder.String(strings.ReplaceAll(want, "\n", lineEnd))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := Decode([]byte(saved)); err != nil || got != want {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}

func TestPrintable(t *testing.T) {
	for _, c := range []struct{ in, want string }{
		{`Köln "東京" C:\x 👩‍🚀`, `Köln "東京" C:\x 👩‍🚀`},
		{"\x1b[2Jgone", `\x1b[2Jgone`},
		{"a\r\nb\tc", `a\r\nb\tc`},
		{"photo\u202egpj.exe", `photo\u202egpj.exe`},
		{"\u009b\x9b\u2028", `\u009b\x9b\u2028`},
	} {
		if got := Printable(c.in); got != c.want {
			t.Errorf("Printable(%q) = %s, want %s", c.in, got, c.want)
		}
	}
}

func FuzzText(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Add([]byte("a\x1b[0m\r\n\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := Decode(data); err == nil && strings.ContainsAny(s, "\r\x00") {
			t.Errorf("Decode left %q", s)
		}
		s := Printable(string(data))
		if !utf8.ValidString(s) || strings.ContainsFunc(s, unicode.IsControl) || Printable(s) != s {
			t.Errorf("Printable left %q", s)
		}
	})
}
