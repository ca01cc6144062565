//go:build unix

package folder

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestARootAnswersAsTheStandardOneDoes(t *testing.T) {
	outside := t.TempDir()
	dir := filepath.Join(outside, "in")
	must(t, os.MkdirAll(filepath.Join(dir, "sub"), 0o777))
	must(t, os.WriteFile(filepath.Join(outside, "secret"), []byte("secret"), 0o666))
	must(t, os.WriteFile(filepath.Join(dir, "sub", "file"), []byte("ours"), 0o666))
	for name, target := range map[string]string{
		"near": "sub/file", "sub/top": "..", "up": "..", "absolute": outside, "loop": "loop", "dangling": "../new",
	} {
		must(t, os.Symlink(target, filepath.Join(dir, name)))
	}
	d, err := openRoot(dir)
	must(t, err)
	defer d.Close()

	read := func(f *os.File, err error) string {
		if err != nil {
			return fmt.Sprint("missing: ", errors.Is(err, fs.ErrNotExist))
		}
		defer f.Close()
		data, _ := io.ReadAll(f)
		return string(data)
	}
	look := func(found fs.FileInfo, err error) string {
		if err != nil {
			return read(nil, err)
		}
		return fmt.Sprint(found.Mode(), found.Size(), found.ModTime())
	}
	for _, name := range []string{
		"sub/file", "sub", "near", "sub/top/near", "none", "sub/none/x", "sub/file/x", "loop", "dangling",
		"up", "up/secret", "absolute/secret", "../secret", filepath.Join(outside, "secret"),
	} {
		if got, want := read(d.OpenFile(name, os.O_RDONLY, 0)), read(d.Root.OpenFile(name, os.O_RDONLY, 0)); got != want || got == "secret" {
			t.Errorf("Open(%q) gives %q, and Root's %q", name, got, want)
		}
		if got, want := look(d.Lstat(name)), look(d.Root.Lstat(name)); got != want {
			t.Errorf("Lstat(%q) gives %q, and Root's %q", name, got, want)
		}
	}
	for _, name := range []string{"dangling", "up/new", "absolute/new"} {
		_, err := d.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o666)
		if _, absent := os.Stat(filepath.Join(outside, "new")); err == nil || absent == nil {
			t.Errorf("%q made a file outside", name)
		}
	}
}
