package store

import (
	"crypto/sha1"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestCreate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "album")
	a, b := strings.Repeat("a", minPieceLength+1), "bbb"
	put(t, dir, listing{"z/b": b, "a": a, "empty": "", ".hither-" + strings.Repeat("0", 40) + "/0": "staged"})
	for _, c := range []struct {
		path, data string
		pad        bool
		files      []string
	}{
		{dir + "/.", a + b, false, []string{"album/a", "album/empty", "album/z/b"}},
		{dir, a + string(make([]byte, minPieceLength-1)) + b, true, []string{"album/a", "album/empty", "album/.pad/16383", "album/z/b"}},
		{filepath.Join(dir, "a"), a, true, []string{"a"}},
	} {
		info, err := Create(t.Context(), c.path, CreateOptions{Pad: c.pad})
		must(t, err)
		var files []string
		for _, f := range info.Files {
			files = append(files, strings.Join(f.Path, "/"))
		}
		if !slices.Equal(files, c.files) {
			t.Errorf("got files %q, want %q", files, c.files)
		}
		for i, piece := range slices.Collect(slices.Chunk([]byte(c.data), minPieceLength)) {
			if info.PieceHash(i) != sha1.Sum(piece) {
				t.Errorf("%q: piece %d has the wrong hash", c.files, i)
			}
		}
		s, err := OpenComplete(c.path, info)
		must(t, err)
		(&fixture{t: t, dir: dir, info: info, data: []byte(c.data)}).finish(s)
	}
}

func TestCreateErrors(t *testing.T) {
	dir := t.TempDir()
	put(t, dir, listing{"hollow/empty": "", "loop/a": "a", "dangling/a": "a", "growing": "a"})
	symlink(t, ".", filepath.Join(dir, "loop/again"))
	symlink(t, "gone", filepath.Join(dir, "dangling/link"))
	grow := func(int64, int64) { _ = os.WriteFile(filepath.Join(dir, "growing"), []byte("ab"), 0o666) }
	for _, c := range []struct {
		path, want string
		opt        CreateOptions
	}{
		{path: "absent", want: "cannot read"},
		{path: "hollow", want: "holds no data"},
		{path: "loop", want: "again links back to a folder that holds it"},
		{path: "dangling", want: "cannot follow the link"},
		{path: "growing", want: "a power of two from 16KiB to 256MiB", opt: CreateOptions{PieceLength: 20000}},
		{path: "growing", want: "changed while it was being hashed", opt: CreateOptions{Progress: grow}},
	} {
		_, err := Create(t.Context(), filepath.Join(dir, c.path), c.opt)
		wantError(t, err, c.want)
	}
}

func TestChoosePieceLength(t *testing.T) {
	for size, want := range map[int64]int64{1: 16 << 10, 32<<20 + 1: 32 << 10, 1 << 30: 512 << 10, 1 << 40: 16 << 20} {
		if got := ChoosePieceLength(size); got != want {
			t.Errorf("%d bytes get pieces of %d, want %d", size, got, want)
		}
	}
}

func TestWriteFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	must(t, WriteFile(path, []byte("first"), false))
	if err := WriteFile(path, []byte("second"), false); !errors.Is(err, fs.ErrExist) {
		t.Errorf("writing over a file gave %v", err)
	}
	if got := visible(t, dir); !maps.Equal(got, listing{"f": "first"}) {
		t.Errorf("the folder holds %q", got)
	}
	must(t, WriteFile(path, []byte("third"), true))
	if got := visible(t, dir); !maps.Equal(got, listing{"f": "third"}) {
		t.Errorf("the folder holds %q", got)
	}
	wantError(t, WriteFile(dir, nil, true), "other than a plain file")
}

func TestRenameByLinkNeverReplaces(t *testing.T) {
	dir := t.TempDir()
	put(t, dir, listing{"a": "a", "b": "b"})
	root, err := newFolder(dir)
	must(t, err)
	if err := renameByLink(root, "a", "b"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("renaming over a file gave %v", err)
	}
	must(t, renameByLink(root, "a", "c"))
	if got := visible(t, dir); !maps.Equal(got, listing{"b": "b", "c": "a"}) {
		t.Errorf("the folder holds %q", got)
	}
}
