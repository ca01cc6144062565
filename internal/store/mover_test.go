package store

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

func TestAMoverFollowsEachNameAndReplacesNothing(t *testing.T) {
	dir := t.TempDir()
	put(t, dir, listing{"in/1": "1", "in/2": "2", "in/3": "3", "in/4": "4", "a/taken": "theirs", "b/other": "theirs"})
	root, err := newFolder(dir)
	must(t, err)
	m := &mover{root: root}
	defer m.close()
	rename := func(from, to string) error { return m.rename(filepath.FromSlash(from), filepath.FromSlash(to)) }

	must(t, rename("in/1", "a/x"))
	must(t, rename("in/2", "b/x"))
	for _, name := range []string{filepath.Join("b", "x"), filepath.Join("a", "taken")} {
		if got, want := m.stamp(name), root.stamp(name); got != want || got.isZero() {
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
	if got, want := visible(t, dir), (listing{"a/x": "1", "a/taken": "theirs", "b/z": "4"}); !maps.Equal(got, want) {
		t.Errorf("the folder holds %v, want %v", got, want)
	}
}
