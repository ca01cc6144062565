package create

import (
	"crypto/sha1"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hither/internal/content"
	"hither/internal/store/dirtest"
)

func TestCreate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "album")
	a, b := strings.Repeat("a", content.MinPieceLength+1), "bbb"
	dirtest.Put(t, dir, dirtest.Listing{"z/b": b, "a": a, "empty": "", ".hither-" + strings.Repeat("0", 40) + "/0": "staged"})
	for _, c := range []struct {
		path, data string
		pad        bool
		files      []string
	}{
		{dir + "/.", a + b, false, []string{"album/a", "album/empty", "album/z/b"}},
		{dir, a + string(make([]byte, content.MinPieceLength-1)) + b, true, []string{"album/a", "album/empty", "album/.pad/16383", "album/z/b"}},
		{filepath.Join(dir, "a"), a, true, []string{"a"}},
	} {
		info, err := Torrent(t.Context(), c.path, Options{Pad: c.pad})
		dirtest.Must(t, err)
		var files []string
		for _, f := range info.Files {
			files = append(files, strings.Join(f.Path, "/"))
		}
		if !slices.Equal(files, c.files) {
			t.Errorf("got files %q, want %q", files, c.files)
		}
		for i, piece := range slices.Collect(slices.Chunk([]byte(c.data), content.MinPieceLength)) {
			if info.Piece(i).Sums.V1 != sha1.Sum(piece) {
				t.Errorf("%q: piece %d has the wrong hash", c.files, i)
			}
		}
	}
}

func TestCreateErrors(t *testing.T) {
	dir := t.TempDir()
	dirtest.Put(t, dir, dirtest.Listing{"nodata/empty": "", "loop/a": "a", "dangling/a": "a", "growing": "a"})
	dirtest.Symlink(t, ".", filepath.Join(dir, "loop/again"))
	dirtest.Symlink(t, "gone", filepath.Join(dir, "dangling/link"))
	grow := func(int64, int64) { _ = os.WriteFile(filepath.Join(dir, "growing"), []byte("ab"), 0o666) }
	for _, c := range []struct {
		path, want string
		opt        Options
	}{
		{path: "absent", want: "cannot read"},
		{path: "nodata", want: "holds no data"},
		{path: "loop", want: "again links back to a folder that holds it"},
		{path: "dangling", want: "cannot follow the link"},
		{path: "growing", want: "a power of two from 16KiB to 256MiB", opt: Options{PieceLength: 20000}},
		{path: "growing", want: "changed while it was being hashed", opt: Options{Progress: grow}},
	} {
		_, err := Torrent(t.Context(), filepath.Join(dir, c.path), c.opt)
		dirtest.WantError(t, err, c.want)
	}
}
