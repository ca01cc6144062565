// Package dirtest has what the tests of the store's packages share: ways to fill a folder
// and to read it back.
package dirtest

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// T is the part of testing.T that rapid.T has too.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Must ends the test if err is not nil.
func Must(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// WantError ends the test unless the text of err contains want.
func WantError(t T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got error %v, want one with %q", err, want)
	}
}

// A Listing maps the slash-separated paths of files to their contents.
type Listing map[string]string

// Put writes files below dir, and makes the folders that they need.
func Put(t T, dir string, files Listing) {
	t.Helper()
	for name, data := range files {
		path := filepath.Join(dir, name)
		Must(t, os.MkdirAll(filepath.Dir(path), 0o777))
		Must(t, os.WriteFile(path, []byte(data), 0o666))
	}
}

// Visible returns the regular files below dir. It leaves out the staging folders in dir itself.
func Visible(t T, dir string) Listing {
	t.Helper()
	found := Listing{}
	Must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() && strings.HasPrefix(path, ".hither-") {
			return fs.SkipDir
		}
		if err != nil || !d.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, path))
		found[path] = string(data)
		return err
	}))
	return found
}

// Symlink makes a symbolic link, or skips the test on a system that does not allow one.
func Symlink(t *testing.T, target, name string) {
	t.Helper()
	if err := os.Symlink(target, name); err != nil {
		t.Skipf("no symbolic links here: %v", err)
	}
}
