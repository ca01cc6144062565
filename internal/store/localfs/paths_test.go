package localfs

import (
	"os"
	"path/filepath"
	"testing"

	"hither/internal/store/dirtest"
)

func TestRealPathResolvesThePartThatExists(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	dirtest.Must(t, err)
	dirtest.Must(t, os.Mkdir(filepath.Join(dir, "real"), 0o777))
	dirtest.Symlink(t, "real", filepath.Join(dir, "link"))
	t.Chdir(dir)
	want := filepath.Join(dir, "real", "new", "file")
	for _, path := range []string{filepath.Join("link", "new", "file"), filepath.Join(dir, "link", "new", "file"), want} {
		if got := RealPath(path); got != want {
			t.Errorf("%s is really %s, want %s", path, got, want)
		}
	}
}
