package metainfo

import (
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"

	"hither/internal/wire/bencode"
)

// A declaration is the keys by which a dictionary names the encoding of its text.
type declaration struct{ encoding, codePage bencode.Value }

func declarationIn(dict bencode.Value) declaration {
	return declaration{dict.Get("encoding"), dict.Get("codepage")}
}

// label returns the name of the declared encoding, or "". "codepage" counts only without "encoding".
func (d declaration) label() string {
	if label, ok := d.encoding.Text(); ok {
		return label
	}
	if number, ok := d.codePage.Int(); ok {
		return strconv.FormatInt(number, 10)
	}
	return ""
}

// labelDecoration matches what differs between spellings of one label, as in cp936, MS936 and windows-936.
var labelDecoration = regexp.MustCompile(`^(x-)?(cp|mswin|ms|windows|win|ibm)?|[-_ \x00]`)

// toolLabels has the labels that tools took from Windows, Python or Java, without their
// decoration. All other labels mean what they do on the web. GBK is read as its superset.
var toolLabels = map[string]encoding.Encoding{
	"932": japanese.ShiftJIS, "shiftjis": japanese.ShiftJIS,
	"20932": japanese.EUCJP, "51932": japanese.EUCJP, "eucjp": japanese.EUCJP,
	"936": simplifiedchinese.GB18030, "54936": simplifiedchinese.GB18030,
	"gbk": simplifiedchinese.GB18030, "gb2312": simplifiedchinese.GB18030, "euccn": simplifiedchinese.GB18030,
	"949": korean.EUCKR, "51949": korean.EUCKR, "euckr": korean.EUCKR, "uhc": korean.EUCKR,
	"950": traditionalchinese.Big5, "big5": traditionalchinese.Big5, "big5hkscs": traditionalchinese.Big5,
	"1250": charmap.Windows1250, "1251": charmap.Windows1251, "1252": charmap.Windows1252,
	"1253": charmap.Windows1253, "1254": charmap.Windows1254, "1255": charmap.Windows1255,
	"1256": charmap.Windows1256, "1257": charmap.Windows1257, "1258": charmap.Windows1258, "874": charmap.Windows874,
	"28591": charmap.Windows1252, "iso88591": charmap.Windows1252, "latin1": charmap.Windows1252, "28605": charmap.ISO8859_15,
	"437": charmap.CodePage437, "850": charmap.CodePage850, "858": charmap.CodePage858, "866": charmap.CodePage866,
	"20866": charmap.KOI8R, "koi8r": charmap.KOI8R, "10000": charmap.Macintosh, "macroman": charmap.Macintosh,
}

// charsetNamed returns the charset of a label. It converts nothing if the label is unknown, is
// UTF-8, or names an encoding that does not keep ASCII as it is, which no torrent can be in.
func charsetNamed(label string) charset {
	if enc, ok := toolLabels[labelDecoration.ReplaceAllString(strings.ToLower(label), "")]; ok {
		return charset{enc}
	}
	enc, err := htmlindex.Get(label)
	if err != nil {
		return charset{encoding.Nop}
	}
	switch name, _ := htmlindex.Name(enc); name {
	case "utf-8", "utf-16be", "utf-16le", "iso-2022-jp", "replacement":
		return charset{encoding.Nop}
	}
	return charset{enc}
}
