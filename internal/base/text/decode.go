// Package text reads text as people save it, and makes text from strangers
// safe to show.
package text

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\ufeff"
	dosEndOfFile  = "\x1a"
)

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode turns the bytes of a text file into UTF-8 with "\n" line ends and no
// byte-order mark. It recognises UTF-16 and UTF-32.
//
// A legacy code page cannot be told from the bytes, so Decode does not guess:
// it leaves them as they are, and the caller refuses them where they matter.
func Decode(data []byte) (string, error) {
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", fmt.Errorf("%w; save it as UTF-8", err)
		}
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("it is not a text file; save it as plain UTF-8 text")
	}
	s := strings.TrimLeft(string(data), byteOrderMark)
	return lineEnds.Replace(strings.TrimRight(s, dosEndOfFile)), nil
}

// wideEncoding returns the encoding of data if it has more than one byte to a
// code unit. Unmarked UTF-16 shows by the zero half of its first character.
func wideEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), len(data) > 1 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), starts("\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
