package metainfo

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"maps"
	"math"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"

	"hither/internal/wire/bencode"
)

type dict = bencode.Dict

var (
	num  = bencode.Int
	str  = bencode.String[string]
	list = bencode.List
)

func strs(s ...string) bencode.Value { return encodeStrings(s) }

// torrentWith returns a torrent of one 5-byte file, with some keys of its top
// level and of its info replaced. A nil value removes a key.
func torrentWith(top, info dict) []byte {
	in := dict{"name": str("n"), "length": num(5), "piece length": num(1000), "pieces": str(strings.Repeat("h", 20))}
	maps.Copy(in, info)
	all := dict{"info": in.Encode()}
	maps.Copy(all, top)
	return all.Encode()
}

func withFiles(files ...dict) dict {
	var entries []bencode.Value
	for _, f := range files {
		entries = append(entries, f.Encode())
	}
	return dict{"length": nil, "files": list(entries...)}
}

func withTree(tree dict) dict {
	return dict{"length": nil, "pieces": nil, "meta version": num(2), "file tree": tree.Encode()}
}

func leaf(size int64) bencode.Value { return dict{"": dict{"length": num(size)}.Encode()}.Encode() }

func mustParse(t *testing.T, b []byte) *Torrent {
	t.Helper()
	torrent, err := Parse(b)
	if err != nil {
		t.Fatal(err)
	}
	return torrent
}

func path(elements ...string) []string { return elements }

func TestHashIsOfRawBytes(t *testing.T) {
	const info = "d4:name1:n6:lengthi05e6:pieces20:hhhhhhhhhhhhhhhhhhhh12:piece lengthi7ee"
	torrent := mustParse(t, []byte("d4:info"+info+"e\r\n"))
	again := mustParse(t, torrent.Encode())
	if want := Hash(sha1.Sum([]byte(info))); torrent.Info.Hash != want || again.Info.Hash != want {
		t.Errorf("got %v and then %v, want %v", torrent.Info.Hash, again.Info.Hash, want)
	}
}

func TestVersions(t *testing.T) {
	v2 := withTree(dict{"n": leaf(5)})
	for name, tc := range map[string]struct {
		info   dict
		v1, v2 bool
	}{
		"v1":     {nil, true, false},
		"v2":     {v2, false, true},
		"hybrid": {dict{"meta version": num(2), "file tree": v2["file tree"]}, true, true},
	} {
		in := mustParse(t, torrentWith(nil, tc.info)).Info
		if in.V1() != tc.v1 || in.V2() != tc.v2 || tc.v2 && in.HashV2 != sha256.Sum256(in.Raw) {
			t.Errorf("%s: hashes are %v and %v", name, in.Hash, in.HashV2)
		}
	}
}

func TestFiles(t *testing.T) {
	const gbk = "\xd6\xd0\xce\xc4"
	for name, tc := range map[string]struct {
		top, info dict
		want      []File
	}{
		"single": {nil, dict{"attr": str("hx")}, []File{{Path: path("n"), Size: 5, Executable: true}}},
		"empty":  {nil, dict{"length": num(0), "pieces": str("")}, []File{{Path: path("n")}}},
		"pads and links": {nil, withFiles(
			dict{"path": strs("a", "b"), "length": num(1)},
			dict{"attr": str("p"), "length": num(2)},
			dict{"path": strs("_____padding_file_0"), "length": num(3)},
			dict{"path": strs("l"), "attr": str("l"), "symlink path": strs("a", "b")},
		), []File{
			{Path: path("n", "a", "b"), Size: 1},
			{Path: path("n", ".pad", "2"), Offset: 1, Size: 2, Pad: true},
			{Path: path("n", "_____padding_file_0"), Offset: 3, Size: 3, Pad: true},
			{Path: path("n", "l"), Offset: 6, Link: path("a", "b")},
		}},
		"unsafe paths are left to the store": {
			nil, withFiles(dict{"path": strs("..", "", "/etc"), "length": num(5)}),
			[]File{{Path: path("n", "..", "", "/etc"), Size: 5}},
		},
		"name.utf-8":       {nil, dict{"name": str(gbk), "name.utf-8": str("中文")}, []File{{Path: path("中文"), Size: 5}}},
		"false name.utf-8": {nil, dict{"name.utf-8": str(gbk)}, []File{{Path: path("n"), Size: 5}}},
		"path.utf-8": {
			nil, withFiles(dict{"path": strs(gbk), "path.utf-8": strs("中文"), "length": num(5)}),
			[]File{{Path: path("n", "中文"), Size: 5}},
		},
		"declared encoding": {dict{"encoding": str("GBK")}, dict{"name": str(gbk)}, []File{{Path: path("中文"), Undecoded: path("%D6%D0%CE%C4"), Size: 5}}},
		"false encoding":    {dict{"encoding": str("UTF-8")}, dict{"name": str("caf\xe9")}, []File{{Path: path("caf%E9"), Size: 5}}},
		"percent in UTF-8":  {nil, dict{"name": str("a%20b")}, []File{{Path: path("a%20b"), Size: 5}}},
		"escapes do not collide": {
			nil, withFiles(dict{"path": strs("\xe9 1%"), "length": num(5)}, dict{"path": strs("%E9 1%"), "length": num(0)}),
			[]File{{Path: path("n", "%E9 1%"), Size: 5}, {Path: path("n", "%25E9 1%"), Offset: 5}},
		},
		"v2 single": {nil, withTree(dict{"n": leaf(5)}), []File{{Path: path("n"), Size: 5}}},
		"v2 folder": {
			nil, withTree(dict{"d": dict{"a": leaf(1), "b": leaf(2)}.Encode(), "n": leaf(3)}),
			[]File{{Path: path("n", "d", "a"), Size: 1}, {Path: path("n", "d", "b"), Offset: 1, Size: 2}, {Path: path("n", "n"), Offset: 3, Size: 3}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			torrent := mustParse(t, torrentWith(tc.top, tc.info))
			for _, in := range []*Info{torrent.Info, mustParse(t, torrent.Encode()).Info} {
				if !reflect.DeepEqual(in.Files, tc.want) || in.Name != tc.want[0].Path[0] {
					t.Errorf("got %q %+v\nwant %+v", in.Name, in.Files, tc.want)
				}
			}
		})
	}
}

func TestEmptyNameBecomesTheHash(t *testing.T) {
	if in := mustParse(t, torrentWith(nil, dict{"name": str("")})).Info; in.Name != in.Hash.String() {
		t.Errorf("name is %q", in.Name)
	}
}

func TestHints(t *testing.T) {
	created := time.Unix(1_700_000_000, 0).UTC()
	for name, tc := range map[string]struct {
		top  dict
		want Torrent
	}{
		"announce alone": {dict{"announce": str(" u\n"), "announce-list": list(list())}, Torrent{Trackers: [][]string{{"u"}}}},
		"the list wins": {
			dict{"announce": str("u"), "announce-list": list(strs("a", "", "b"), strs("a"), num(1), str("c"))},
			Torrent{Trackers: [][]string{{"a", "b"}, {"c"}}},
		},
		"one web seed":     {dict{"url-list": str("w")}, Torrent{WebSeeds: path("w")}},
		"messy web seeds":  {dict{"url-list": list(str("w"), num(1), strs("x"), str("w"))}, Torrent{WebSeeds: path("w")}},
		"seconds":          {dict{"creation date": num(created.Unix())}, Torrent{Created: created}},
		"milliseconds":     {dict{"creation date": num(created.UnixMilli())}, Torrent{Created: created}},
		"text in no UTF-8": {dict{"comment": str("a\xff"), "created by": str("me")}, Torrent{Comment: "a\uFFFD", CreatedBy: "me"}},
		"wrong types": {dict{
			"announce": num(1), "announce-list": str("u"), "url-list": num(1), "comment": list(), "creation date": str("today"),
		}, Torrent{}},
	} {
		got := *mustParse(t, torrentWith(tc.top, nil))
		got.Info = nil
		if !reflect.DeepEqual(got, tc.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, tc.want)
		}
	}
}

func TestRefusals(t *testing.T) {
	info := func(d dict) []byte { return torrentWith(nil, d) }
	file := func(size int64) dict { return dict{"path": strs("f"), "length": num(size)} }
	repeated := func(name string, n int) []byte {
		return info(dict{"name": str(name), "files": list(bytes.Repeat(file(0).Encode(), n))})
	}
	deep := leaf(1)
	for range MaxPathDepth {
		deep = dict{"d": deep}.Encode()
	}
	for _, tc := range []struct {
		in   []byte
		want string
	}{
		{nil, "it is empty"},
		{[]byte("\ufeff\n<!DOCTYPE html>"), "HTML page"},
		{[]byte("magnet:?xt=urn:btih:0"), "holds a magnet link"},
		{[]byte("https://example.org/a.torrent"), "holds a URL"},
		{[]byte("\x1f\x8b\x08"), "gzip"},
		{[]byte("PK\x03\x04"), `starts with "PK\x03\x04"`},
		{[]byte("dear reader"), `no "info"`},
		{[]byte("d4:info?"), `byte 7 is "?"`},
		{info(nil)[:40], "cut off after 40 bytes"},
		{make([]byte, MaxSize+1), "larger than 64 MiB"},
		{[]byte("d1:a" + strings.Repeat("l", 1e6)), "nest more than 100 deep"},
		{info(dict{"meta version": num(3)}), "meta version 3"},
		{info(dict{"name": num(1)}), `"name" is missing`},
		{info(dict{"piece length": nil}), `"piece length" is missing`},
		{info(dict{"piece length": num(0)}), "piece length is 0"},
		{info(dict{"piece length": num(MaxPieceLength + 1)}), "to 256 MiB"},
		{info(dict{"pieces": nil}), `"pieces" is missing`},
		{info(dict{"pieces": str("short")}), "no whole number"},
		{info(dict{"length": num(1001)}), "hashes for 1 pieces, but its 1001 bytes make 2"},
		{info(dict{"length": num(1 << 40)}), "larger pieces"},
		{info(dict{"length": str("5")}), `"length" of file "n"`},
		{info(dict{"length": num(-1)}), "negative length"},
		{info(dict{"length": nil, "files": num(1)}), `"files" is not a list`},
		{info(withFiles()), "lists no files"},
		{info(withFiles(file(1), file(math.MaxInt64))), "past 512 TiB"},
		{info(withFiles(file(1), dict{"length": num(1), "path": str("f")})), `file 2 of the torrent has no "path"`},
		{info(withFiles(dict{"length": num(5), "path": strs(make([]string, MaxPathDepth)...)})), "64 levels deep"},
		{info(withTree(dict{"d": deep})), "64 levels deep"},
		{info(withTree(dict{"a": num(1)})), "neither a file nor a folder"},
		{info(withTree(dict{"": dict{"length": num(1)}.Encode()})), "without a name"},
		{repeated("n", MaxFiles+1), "more than 1048576 files"},
		{repeated(strings.Repeat("n", 1<<20), 300), "paths take more than 256 MiB"},
	} {
		if _, err := Parse(tc.in); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("Parse(%.60q): %v; want %q", tc.in, err, tc.want)
		}
	}
}

func TestParseInfoRefusesTrailingBytes(t *testing.T) {
	raw := mustParse(t, torrentWith(nil, nil)).Info.Raw
	if _, err := ParseInfo(append(raw, 'x')); err == nil {
		t.Error("bytes outside the hash were accepted")
	}
}

func TestNewInfo(t *testing.T) {
	h := Hash([]byte("01234567890123456789"))
	in, err := NewInfo("n", 16, []File{{Path: path("n"), Size: 5, Executable: true}}, []Hash{h}, true)
	const want = "d4:attr1:x6:lengthi5e4:name1:n12:piece lengthi16e6:pieces20:012345678901234567897:privatei1ee"
	if err != nil || string(in.Raw) != want {
		t.Errorf("got %+v, %v", in, err)
	}
	if _, err := NewInfo("n", 16, []File{{Path: path("other", "f")}}, nil, false); err == nil {
		t.Error("a file outside the folder was accepted")
	}
}

func drawFiles(t *rapid.T) (files []File, length int64) {
	for range rapid.IntRange(1, 6).Draw(t, "files") {
		f := File{
			Path:       slices.Concat(path("n"), rapid.SliceOfN(rapid.String(), 1, 4).Draw(t, "path")),
			Offset:     length,
			Size:       rapid.Int64Range(0, 5000).Draw(t, "size"),
			Pad:        rapid.Bool().Draw(t, "pad"),
			Executable: rapid.Bool().Draw(t, "executable"),
		}
		files, length = append(files, f), length+f.Size
	}
	return files, length
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		files, length := drawFiles(t)
		pieceLength := rapid.Int64Range(100, 9000).Draw(t, "piece length")
		hashes := make([]Hash, (length+pieceLength-1)/pieceLength)
		for i := range hashes {
			hashes[i] = sha1.Sum([]byte{byte(i)})
		}
		private := rapid.Bool().Draw(t, "private")
		in, err := NewInfo("n", pieceLength, files, hashes, private)
		if err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(in.Files, files) || in.Private != private || in.Length != length {
			t.Fatalf("got %+v", in)
		}
		for i, h := range hashes {
			if in.Piece(i).Sums.V1 != h {
				t.Fatalf("piece %d has hash %v", i, in.Piece(i).Sums.V1)
			}
		}
		checkInfo(t, in)

		want := &Torrent{
			Info:     in,
			Trackers: [][]string{{"a"}, {"b", "c"}}[:rapid.IntRange(1, 2).Draw(t, "tiers")],
			WebSeeds: path("w"),
			Comment:  rapid.String().Draw(t, "comment"),
			Created:  time.Unix(rapid.Int64Range(1, 1<<33).Draw(t, "created"), 0).UTC(),
		}
		if got, err := Parse(want.Encode()); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestEscapeIsOneToOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := string(rapid.SliceOf(rapid.SampledFrom([]byte("%E9e25\xc3\xa9\xe9"))).Draw(t, "name"))
		escaped := escape(name)
		var back string
		for s := escaped; s != ""; {
			if startsWithEscape(s) {
				b, _ := url.PathUnescape(s[:3])
				back, s = back+b, s[3:]
			} else {
				back, s = back+s[:1], s[1:]
			}
		}
		if !utf8.ValidString(escaped) || back != name {
			t.Fatalf("%q became %q, which reads as %q", name, escaped, back)
		}
	})
}

// checkInfo checks what every user of an Info relies on.
func checkInfo(t rapid.TB, in *Info) {
	var files, pieces int64
	for _, f := range in.Files {
		if f.Offset != files || f.Size < 0 || f.Path[0] != in.Name || !utf8.ValidString(strings.Join(f.Path, "/")) {
			t.Fatalf("bad file %+v", f)
		}
		files += f.Size
	}
	for i := range in.Pieces() {
		if in.Piece(i).Size < 1 {
			t.Fatalf("piece %d has size %d", i, in.Piece(i).Size)
		}
		pieces += in.Piece(i).Size
	}
	if in.Name == "" || files != in.Length || in.V1() && pieces != in.Length {
		t.Fatalf("%q has length %d, with %d in files and %d in pieces", in.Name, in.Length, files, pieces)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(torrentWith(dict{"announce": str("u"), "encoding": str("sjis")}, dict{"name": str("\x93\xfa")}))
	f.Add(torrentWith(nil, withFiles(dict{"path": strs("a", "b"), "length": num(5), "attr": str("x")})))
	f.Add(torrentWith(nil, withTree(dict{"a": leaf(1), "b": leaf(0)})))
	f.Add((&Torrent{Info: newSample(f, Hybrid, BlockSize, 2*BlockSize+1, 1).Info}).Encode())
	f.Add((&Torrent{Info: newSample(f, V2, BlockSize, 2*BlockSize+1, 1).Info}).Encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		torrent, err := Parse(b)
		if err != nil {
			if strings.Contains(err.Error(), "\n") {
				t.Fatalf("the error is not one line: %q", err)
			}
			return
		}
		checkInfo(t, torrent.Info)
		if again := mustParse(t, torrent.Encode()); !reflect.DeepEqual(again.Info, torrent.Info) {
			t.Fatalf("Encode changed %+v to %+v", torrent.Info, again.Info)
		}
		bare, err := ParseInfo(torrent.Info.Raw)
		if err != nil {
			t.Fatal(err)
		}
		checkInfo(t, bare)
	})
}
