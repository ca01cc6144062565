package staging

import (
	"testing"

	"hither/internal/store/dirtest"
	"hither/internal/store/folder"
)

func find(t *testing.T, dir string) *Area {
	root, err := folder.New(dir)
	dirtest.Must(t, err)
	a, err := Find(root, "main", []string{"extra"})
	dirtest.Must(t, err)
	t.Cleanup(func() { dirtest.Must(t, a.Close()) })
	return a
}

func TestOnlyTheHolderOfTheLockRemovesTheFolders(t *testing.T) {
	dir := t.TempDir()
	holder := find(t, dir)
	dirtest.Must(t, holder.Hold("extra"))
	other := find(t, dir)
	dirtest.WantError(t, other.Hold("main"), "another hither is fetching")
	dirtest.Must(t, other.Remove())
	if !find(t, dir).Has("extra") {
		t.Error("the folders were removed without the lock")
	}
	dirtest.Must(t, holder.Remove())
	if find(t, dir).Exists() {
		t.Error("a folder is left")
	}
}

func TestAFileInAnyFolderKeepsThemAll(t *testing.T) {
	dir := t.TempDir()
	a := find(t, dir)
	dirtest.Must(t, a.Hold("extra"))
	dirtest.Put(t, dir, dirtest.Listing{"extra/0": "staged"})
	dirtest.Must(t, a.Close())
	if next := find(t, dir); !next.Has("main") || !next.Has("extra") || next.MadeAt() == 0 {
		t.Errorf("only %q is left", dirtest.Visible(t, dir))
	}
}
