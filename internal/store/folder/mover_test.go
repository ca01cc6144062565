package folder

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"hither/internal/store/dirtest"
)

var must = dirtest.Must

func TestAMoverFollowsEachNameAndReplacesNothing(t *testing.T) {
	dir := t.TempDir()
	dirtest.Put(t, dir, dirtest.Listing{"in/1": "1", "in/2": "2", "in/3": "3", "in/4": "4", "a/taken": "theirs", "b/other": "theirs"})
	root, err := New(dir)
	must(t, err)
	m := NewMover(root)
	defer m.Close()
	rename := func(from, to string) error { return m.Rename(filepath.FromSlash(from), filepath.FromSlash(to)) }

	must(t, rename("in/1", "a/x"))
	must(t, rename("in/2", "b/x"))
	for _, name := range []string{filepath.Join("b", "x"), filepath.Join("a", "taken")} {
		if got, want := m.Stamp(name), root.Stamp(name); got != want || got.IsZero() {
			t.Errorf("%s has the stamp %d, want %d", name, got, want)
		}
	}
	if err := rename("in/3", "a/taken"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("onto a name that is taken: %v", err)
	}

	must(t, rename("in/3", "b/y"))
	must(t, os.RemoveAll(filepath.Join(dir, "b")))
	if err := rename("in/4", "b/z"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("into a folder that was deleted: %v", err)
	}
	must(t, os.Mkdir(filepath.Join(dir, "b"), 0o777))
	must(t, rename("in/4", "b/z"))

	must(t, os.Remove(filepath.Join(dir, "in")))
	if got, want := dirtest.Visible(t, dir), (dirtest.Listing{"a/x": "1", "a/taken": "theirs", "b/z": "4"}); !maps.Equal(got, want) {
		t.Errorf("the folder holds %v, want %v", got, want)
	}
}

func TestRenameByLinkNeverReplaces(t *testing.T) {
	dir := t.TempDir()
	dirtest.Put(t, dir, dirtest.Listing{"a": "a", "b": "b"})
	root, err := New(dir)
	must(t, err)
	if err := renameByLink(root, "a", "b"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("renaming over a file gave %v", err)
	}
	must(t, renameByLink(root, "a", "c"))
	if got := dirtest.Visible(t, dir); !maps.Equal(got, dirtest.Listing{"b": "b", "c": "a"}) {
		t.Errorf("the folder holds %q", got)
	}
}

func TestACopyFromAnotherFileSystemCanBeStopped(t *testing.T) {
	dir := t.TempDir()
	root, err := New(dir)
	must(t, err)
	dirtest.Put(t, dir, dirtest.Listing{"source": "content"})
	must(t, root.CopyIn(t.Context(), filepath.Join(dir, "source"), "copy"))
	if got := dirtest.Visible(t, dir)["copy"]; got != "content" {
		t.Errorf("the copy has %q", got)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	dirtest.WantError(t, root.CopyIn(ctx, filepath.Join(dir, "source"), "copy"), "canceled")
}
