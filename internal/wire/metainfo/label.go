package metainfo

import (
	"strconv"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"

	"hither/internal/wire/bencode"
)

// This file reads the labels by which torrents declare an encoding. Tools wrote whatever their
// platform called it: the web's "GB2312", Python's "cp936", Java's "MS932" or Windows' 936.

// codePages has the Windows code pages whose numbers appear in no registered name of their encoding.
var codePages = map[int]encoding.Encoding{
	932: japanese.ShiftJIS, 20932: japanese.EUCJP, 51932: japanese.EUCJP,
	936: simplifiedchinese.GBK, 20936: simplifiedchinese.GBK, 54936: simplifiedchinese.GB18030,
	949: korean.EUCKR, 51949: korean.EUCKR,
	950: traditionalchinese.Big5, 951: traditionalchinese.Big5,
	858: charmap.CodePage858, 10000: charmap.Macintosh, 10007: charmap.MacintoshCyrillic,
	20866: charmap.KOI8R, 21866: charmap.KOI8U,
}

// isoCodePages is added to n to give the code page of ISO 8859-n.
const isoCodePages = 28590

// aliases has the names that are in neither the web's registry nor IANA's, without punctuation.
var aliases = map[string]string{
	"shiftjis": "shift_jis", "mskanji": "shift_jis", "windows31j": "shift_jis",
	"eucjp": "euc-jp", "ujis": "euc-jp", "euckr": "euc-kr", "uhc": "euc-kr", "euccn": "gbk",
	"macroman": "macintosh", "maccyrillic": "x-mac-cyrillic", "koi8r": "koi8-r", "koi8u": "koi8-u",
	"big5hkscs": "big5", "ms950hkscs": "big5",
}

// declaredEncoding returns the encoding that a label or a number names, or nil.
func declaredEncoding(v bencode.Value) encoding.Encoding {
	if number, ok := v.Int(); ok {
		return encodingNamed(strconv.FormatInt(number, 10))
	}
	label, _ := v.Text()
	return encodingNamed(label)
}

func encodingNamed(label string) encoding.Encoding {
	label = strings.ToLower(strings.Trim(label, " \t\r\n\x00"))
	if enc := registered(label, strings.ReplaceAll(label, "_", "-")); enc != nil {
		return enc
	}
	bare := strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.TrimPrefix(label, "x-"))
	if enc := registered(aliases[bare], bare); enc != nil {
		return enc
	}
	for _, prefix := range []string{"", "cp", "ms", "mswin", "win", "windows", "ibm", "ansi"} {
		if number, err := strconv.Atoi(strings.TrimPrefix(bare, prefix)); err == nil {
			return codePage(number)
		}
	}
	return nil
}

func codePage(number int) encoding.Encoding {
	if enc := codePages[number]; enc != nil {
		return enc
	}
	digits := strconv.Itoa(number)
	return registered("windows-"+digits, "ibm"+digits, "iso-8859-"+strconv.Itoa(number-isoCodePages))
}

// registered returns the encoding of the first of names that a registry has. The web's comes
// first, because it gives each name the superset that Windows meant by it.
func registered(names ...string) encoding.Encoding {
	for _, name := range names {
		if enc, err := htmlindex.Get(name); err == nil {
			return enc
		}
		if enc, _ := ianaindex.IANA.Encoding(name); enc != nil { // The encoding is nil for an unknown name.
			return enc
		}
	}
	return nil
}
