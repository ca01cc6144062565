package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantFiles fails unless dir holds exactly these names, with these contents.
func wantFiles(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	got := map[string]string{}
	for _, entry := range entries {
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		must(t, err)
		got[entry.Name()] = string(data)
	}
	if !maps.Equal(got, want) {
		t.Errorf("the folder holds %q, want %q", got, want)
	}
}

func TestWriteReplacesAndCreateDoesNot(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	must(t, Create(path, []byte("first"), 0o666))
	if err := Create(path, []byte("second"), 0o666); !errors.Is(err, fs.ErrExist) {
		t.Errorf("creating over a file gave %v", err)
	}
	wantFiles(t, dir, map[string]string{"f": "first"})

	must(t, Write(path, []byte("third"), 0o600))
	wantFiles(t, dir, map[string]string{"f": "third"})
	found, err := os.Stat(path)
	must(t, err)
	if runtime.GOOS != "windows" && found.Mode().Perm() != 0o600 {
		t.Errorf("the file has the mode %v", found.Mode())
	}
}

func TestAFailedStreamKeepsTheOldFileAndLeavesNoDraft(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	must(t, Write(path, []byte("old"), 0o666))
	err := WriteFunc(path, 0o666, func(w io.Writer) error {
		_, err := io.WriteString(w, "half")
		return errors.Join(err, io.ErrUnexpectedEOF)
	})
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the write gave %v", err)
	}
	wantFiles(t, dir, map[string]string{"f": "old"})
}

func TestErrorsNameThePathAndNotTheDraft(t *testing.T) {
	dir := t.TempDir()
	if err := Write(dir, nil, 0o666); !errors.Is(err, errNotRegular) {
		t.Errorf("writing over a folder gave %v", err)
	}
	path := filepath.Join(dir, "missing", "f")
	err := Write(path, nil, 0o666)
	if !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("writing in a missing folder gave %v", err)
	}
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		t.Errorf("the error names the draft: %v", err)
	}
}

func TestRenameByLinkNeverReplaces(t *testing.T) {
	dir := t.TempDir()
	a, b := filepath.Join(dir, "a"), filepath.Join(dir, "b")
	must(t, errors.Join(Write(a, []byte("a"), 0o666), Write(b, []byte("b"), 0o666)))
	if err := renameByLink(a, b); !errors.Is(err, fs.ErrExist) {
		t.Errorf("renaming over a file gave %v", err)
	}
	must(t, renameByLink(a, filepath.Join(dir, "c")))
	wantFiles(t, dir, map[string]string{"b": "b", "c": "a"})
}

func TestRemoveAbandonedRemovesOnlyOldDrafts(t *testing.T) {
	dir := t.TempDir()
	for name, age := range map[string]time.Duration{DraftPrefix + "old": 2 * time.Hour, DraftPrefix + "new": 0, "other": 2 * time.Hour} {
		path := filepath.Join(dir, name)
		must(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Chtimes(path, time.Time{}, time.Now().Add(-age))))
	}
	RemoveAbandoned(dir, time.Hour)
	wantFiles(t, dir, map[string]string{DraftPrefix + "new": "", "other": ""})
}
