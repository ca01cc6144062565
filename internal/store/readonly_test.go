package store

import (
	"path/filepath"
	"strings"
	"testing"

	"hither/internal/content"
	"hither/internal/store/create"
)

func TestContentThatWasJustHashedIsServedInPlace(t *testing.T) {
	const pieceLength = 16 << 10
	dir := filepath.Join(t.TempDir(), "album")
	a, b := strings.Repeat("a", pieceLength+1), "bbb"
	put(t, dir, listing{"z/b": b, "a": a, "empty": ""})
	for _, c := range []struct {
		path, data string
		pad        bool
	}{
		{dir + "/.", a + b, false},
		{dir, a + string(make([]byte, pieceLength-1)) + b, true},
		{filepath.Join(dir, "a"), a, true},
	} {
		info, err := create.Torrent(t.Context(), c.path, create.Options{Pad: c.pad})
		must(t, err)
		x := &fixture{t: t, dir: dir, info: info, content: content.FromTorrent(info), data: []byte(c.data)}
		s, err := OpenComplete(c.path, x.content)
		must(t, err)
		x.finish(s)
	}
}
