package metainfo

import (
	"slices"
	"strconv"
	"strings"
	"testing"
)

// expectPath checks the first file of a torrent, and again after that is stored and read.
func expectPath(t *testing.T, top, info dict, want ...string) *Info {
	t.Helper()
	first := mustParse(t, torrentWith(top, info)).Info
	for _, in := range []*Info{first, mustParse(t, (&Torrent{Info: first}).Encode()).Info} {
		if got := in.Files[0].Path; !slices.Equal(got, want) {
			t.Errorf("with %q the path is %q, want %q", top, got, want)
		}
	}
	return first
}

func TestLabelsAsToolsWroteThem(t *testing.T) {
	for _, c := range []struct{ raw, want, labels string }{
		{"\xd6\xd0\xce\xc4", "中文", "GBK GB2312 gb_2312 CP936 MS936 windows-936 x-mswin-936 EUC_CN GB18030 936 54936"},
		{"\x95\x32\x82\x36", "𠀀", "GBK GB18030"},
		{"\xa4\xa4\xa4\xe5", "中文", "BIG5 Big-5 Big5_HKSCS cp950 MS950 x-windows-950 950"},
		{"\x93\xfa\x96\x7b", "日本", "Shift_JIS SHIFT-JIS ShiftJIS SJIS x-sjis cp932 MS932 Windows-31J 932"},
		{"\xed\x40\x87\x90", "纊≒", "Shift_JIS"}, // Each of these characters has two codes.
		{"\xc6\xfc\xcb\xdc", "日本", "EUC-JP eucJP EUC_JP 20932"},
		{"\xc7\xd1\x8c\x63", "한똠", "EUC-KR euc_kr ks_c_5601-1987 CP949 MS949 x-windows-949 UHC 949"},
		{"\xcc\xe8\xf0", "Мир", "windows-1251 Cp1251 CP-1251 win-1251 WINDOWS1251 1251"},
		{"\xed\xc9\xd2", "Мир", "KOI8-R koi8_r KOI8R 20866"},
		{"\x8c\xa8\xe0", "Мир", "cp866 IBM866 866"},
		{"caf\xe9", "café", "ISO-8859-1 ISO8859_1 latin-1 latin_1 cp1252 1252 28591 28605"},
		{"caf\x82", "café", "cp437 IBM850 437 858"},
		{"caf\x8e", "café", "MacRoman mac-roman 10000"},
		{"\xe4\xb7\xc2", "ไทย", "TIS-620 cp874 MS874 874"},
		{"caf\xe9", "caf\uFFFD", "GBK"},
		{"caf\xe9", "caf%E9", "UTF-8 utf8 UTF-16 mbcs ANSI 0 65001 ISO-2022-JP ISO-2022-KR"},
	} {
		for label := range strings.FieldsSeq(c.labels) {
			info := dict{"name": str(c.raw)}
			expectPath(t, dict{"encoding": str(label)}, info, c.want)
			expectPath(t, nil, dict{"name": str(c.raw), "encoding": str(label)}, c.want)
			if number, err := strconv.ParseInt(label, 10, 64); err == nil {
				expectPath(t, dict{"codepage": num(number)}, info, c.want)
				expectPath(t, dict{"codepage": num(number), "encoding": str("UTF-8")}, dict{"name": str("café")}, "café")
			}
		}
	}
}

func TestTheDeclarationHoldsForEveryNameWithoutAUTF8Key(t *testing.T) {
	const chinese, pictures = "\xd6\xd0\xce\xc4", "\xcd\xbc\xc6\xac" // These are GBK. Read as UTF-8, the second is ͼƬ.
	gbk := dict{"encoding": str("GBK")}
	named := func(name dict, file dict) dict {
		file["length"] = num(5)
		info := withFiles(file)
		info["name"], info["name.utf-8"] = name["name"], name["name.utf-8"]
		return info
	}
	legacy := dict{"name": str(chinese)}
	in := expectPath(t, gbk, named(legacy, dict{"path": strs(pictures, "a")}), "中文", "图片", "a")
	if got := in.Files[0].Undecoded; !slices.Equal(got, []string{"%D6%D0%CE%C4", pictures, "a"}) {
		t.Errorf("undecoded, the path is %q", got)
	}
	expectPath(t, gbk, named(legacy, dict{"path": strs("?"), "path.utf-8": strs("café")}), "中文", "café")
	expectPath(t, gbk, named(dict{"name": str("?"), "name.utf-8": str("café")}, dict{"path": strs(chinese)}), "café", "中文")
	expectPath(t, gbk, dict{"name": str(pictures)}, "图片")
	expectPath(t, nil, dict{"name": str(pictures)}, pictures)
}

// The store finds a copy under its undecoded name, even if the declaration is wrong.
func TestAMislabelledNameKeepsItsOwnSpellingAsUndecoded(t *testing.T) {
	in := expectPath(t, dict{"encoding": str("cp1252")}, dict{"name": str("é%20")}, "Ã©%20")
	if got := in.Files[0].Undecoded; !slices.Equal(got, []string{"é%20"}) {
		t.Errorf("undecoded, the path is %q", got)
	}
}

func TestV2NamesAreUTF8WhateverIsDeclared(t *testing.T) {
	expectPath(t, dict{"encoding": str("GBK")}, withTree(dict{"café": leaf(5)}), "n", "café")
}

func TestACommentIsDecodedToo(t *testing.T) {
	torrent := mustParse(t, torrentWith(dict{"codepage": num(1251), "comment": str("\xcc\xe8\xf0")}, nil))
	if again := mustParse(t, torrent.Encode()); torrent.Comment != "Мир" || again.Comment != "Мир" {
		t.Errorf("it is %q, and then %q", torrent.Comment, again.Comment)
	}
}
