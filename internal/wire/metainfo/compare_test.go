package metainfo

import (
	"crypto/sha1"
	"slices"
	"strings"
	"testing"
)

func TestFilesDifferOnlyWhereTheMetadataShowsIt(t *testing.T) {
	build := func(pieceLength int, contents ...string) *Info {
		var files []File
		var hashes []Hash
		for i, data := range contents {
			files = append(files, File{Path: []string{"t", string(rune('a' + i))}, Size: int64(len(data))})
		}
		for piece := range slices.Chunk([]byte(strings.Join(contents, "")), pieceLength) {
			hashes = append(hashes, sha1.Sum(piece))
		}
		info, err := NewInfo("t", int64(pieceLength), files, hashes, false)
		if err != nil {
			t.Fatal(err)
		}
		return info
	}
	first := build(4, "xx", "0123456789a")
	for why, c := range map[string]struct {
		other *Info
		want  bool
	}{
		"another size":                  {build(4, "xx", "0123456789"), true},
		"an inner piece":                {build(4, "xx", "0123?56789a"), true},
		"the short last piece":          {build(4, "xx", "0123456789?"), true},
		"only its neighbours":           {build(4, "yyyyyy", "0123456789a", "z"), false},
		"pieces that are cut otherwise": {build(4, "xxx", "0123?56789a"), false},
		"pieces of another length":      {build(2, "xx", "0123?56789a"), false},
	} {
		if got := FilesDiffer(first, 1, c.other, 1); got != c.want {
			t.Errorf("%s: got %v", why, got)
		}
	}
}
