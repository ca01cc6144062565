package pulled

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hither/internal/content"
)

type fixture struct {
	*testing.T
	cfg Config
}

func newFixture(t *testing.T) *fixture {
	return &fixture{t, Config{Dir: filepath.Join(t.TempDir(), "dir"), Source: "source", Records: t.TempDir(), Note: func(note string) { t.Log(note) }}}
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) fails(err error, want string) {
	f.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		f.Errorf("got %v, want an error with %q", err, want)
	}
}

func (f *fixture) write(name, data string) {
	f.Helper()
	f.check(os.MkdirAll(f.cfg.Dir, 0o777))
	f.check(os.WriteFile(filepath.Join(f.cfg.Dir, name), []byte(data), 0o666))
}

// has checks all files that are in the folder or beside it.
func (f *fixture) has(want map[string]string) {
	f.Helper()
	got := map[string]string{}
	f.check(filepath.WalkDir(filepath.Dir(f.cfg.Dir), func(path string, d fs.DirEntry, err error) error {
		if err != nil || !d.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		name, _ := filepath.Rel(f.cfg.Dir, path)
		got[filepath.ToSlash(name)] = string(data)
		return err
	}))
	if !maps.Equal(got, want) {
		f.Errorf("the folder has %q, want %q", got, want)
	}
}

func versioned(path, data string) File {
	return File{Path: path, Size: int64(len(data)), Version: "version " + data}
}

func summed(path, data string) File {
	file := versioned(path, data)
	file.Checksum = content.Checksum{Algorithm: content.SHA256, Hex: fmt.Sprintf("%x", sha256.Sum256([]byte(data)))}
	return file
}

func (f *fixture) open(file File) *Folder {
	f.Helper()
	f.cfg.Files = []File{file}
	folder, err := Open(f.cfg)
	f.check(err)
	return folder
}

// pull does what a pull of one file does, and returns how many bytes it had to write. If data is
// shorter than the file, it stops there.
func (f *fixture) pull(file File, data string) (written int, err error) {
	folder := f.open(file)
	defer func() { f.check(folder.Close()) }()
	if held, err := folder.Holds(f.Context(), 0); held || err != nil {
		return 0, err
	}
	if err := folder.Prepare([]int{0}); err != nil {
		return 0, err
	}
	draft, err := folder.Draft(f.Context(), 0)
	f.check(err)
	defer draft.Close()
	written, err = draft.Write([]byte(data[draft.Size():]))
	f.check(err)
	if err := draft.Verify(); err != nil {
		return written, err
	}
	return written, draft.Commit(f.Context())
}

func (f *fixture) pulls(file File, data string, want int) {
	f.Helper()
	if written, err := f.pull(file, data); err != nil || written != want {
		f.Errorf("%s: wrote %d bytes and got %v, want %d bytes", data, written, err, want)
	}
}

func TestAPulledFileIsKeptUntilItsSourceChanges(t *testing.T) {
	for _, describe := range []func(path, data string) File{versioned, summed} {
		f := newFixture(t)
		f.pulls(describe("a/b", "one"), "one", 3)
		f.pulls(describe("a/b", "one"), "one", 0)
		f.check(os.Chmod(filepath.Join(f.cfg.Dir, "a", "b"), 0o600)) // This changes its stamp, and not its bytes.
		f.pulls(describe("a/b", "one"), "one", 0)
		for range maxLinesPerFile { // The record is compacted on the way.
			f.pulls(describe("a/b", "two"), "two", 3)
			f.pulls(describe("a/b", "three"), "three", 5)
		}
		f.has(map[string]string{"a/b": "three"})
	}
}

func TestADraftIsResumedOnlyForItsOwnVersion(t *testing.T) {
	f := newFixture(t)
	for next, written := range map[string]int{"abcdef": 2, "ABCDEF": 6} {
		_, err := f.pull(summed("f", "abcdef"), "abcd")
		f.fails(err, "should have 6")
		f.pulls(summed("f", next), next, written)
		f.has(map[string]string{"f": next})
		f.check(os.RemoveAll(f.cfg.Dir))
	}
	_, _ = f.pull(summed("f", "abcdef"), "aXcd")
	_, err := f.pull(summed("f", "abcdef"), "abcdef")
	f.fails(err, "the bytes have the digest")
}

func TestAUsersOwnFileIsNeverLost(t *testing.T) {
	for _, describe := range []func(path, data string) File{versioned, summed} {
		for _, own := range []string{"own", "longer"} {
			f := newFixture(t)
			f.write("f", own)
			f.write("f.old", "older")
			_, err := f.pull(describe("f", "new"), "new")
			f.fails(err, "--move-aside")
			f.cfg.MoveAside = true
			_, err = f.pull(describe("f", "new"), "new")
			f.check(err)
			f.has(map[string]string{"f": "new", "f.old": "older", "f.old.2": own})
		}
	}
}

func TestAnEditedFileIsMovedAsideEvenIfItsTimeIsSetBack(t *testing.T) {
	f := newFixture(t)
	f.pulls(versioned("f", "one"), "one", 3)
	path := filepath.Join(f.cfg.Dir, "f")
	before, err := os.Stat(path)
	f.check(err)
	folder := f.open(File{})
	defer folder.Close()
	for stamp := folder.root.Stamp("f"); folder.root.Stamp("f") == stamp; { // The clock may not have moved yet.
		f.write("f", "own")
		f.check(os.Chtimes(path, before.ModTime(), before.ModTime()))
	}
	f.pulls(versioned("f", "one"), "one", 3)
	f.has(map[string]string{"f": "one", "f.old": "own"})
}

func TestARightFileIsRecognisedWithoutARecord(t *testing.T) {
	f := newFixture(t)
	f.write("summed", "one")
	f.write("versioned", "one")
	f.pulls(summed("summed", "one"), "one", 0)
	f.pulls(versioned("versioned", "one"), "one", 3)
	f.pulls(versioned("versioned", "one"), "one", 0)
	f.has(map[string]string{"summed": "one", "versioned": "one"})
}

func TestAKillAroundTheRenameLeavesTheFileKnown(t *testing.T) {
	for onDisk, written := range map[string]int{"one": 3, "two": 0} {
		f := newFixture(t)
		f.pulls(versioned("f", "one"), "one", 3)
		folder := f.open(File{})
		folder.record.expect(entry{Name: "f", Version: "version two", Size: 3, SHA256: summed("", "two").Checksum.Hex})
		_, err := folder.record.log.WriteString("\n{\"format\":1,\"na")
		f.check(err)
		f.check(folder.Close())
		f.check(os.Remove(filepath.Join(f.cfg.Dir, "f")))
		f.write("f", onDisk)
		f.pulls(versioned("f", "two"), "two", written)
		f.pulls(versioned("f", "three"), "three", 5)
		f.has(map[string]string{"f": "three"})
	}
}

func TestARecordOfANewerFormatIsRefused(t *testing.T) {
	f := newFixture(t)
	f.check(os.WriteFile(f.open(File{}).record.path, []byte(`{"format": 2, "size": {}}`), 0o600))
	_, err := Open(f.cfg)
	f.fails(err, "use a newer hither")
}

func TestNoPathLeadsOutOfTheFolder(t *testing.T) {
	f := newFixture(t)
	for _, path := range []string{"../up", "/root", "a/../../b", `..\c`, "d\n\x00"} {
		f.pulls(versioned(path, "x"), "x", 1)
	}
	f.has(map[string]string{"_/up": "x", "_/root": "x", "a/_/_/b": "x", ".._c": "x", "d__": "x"})
}

func TestNoLinkIsFollowed(t *testing.T) {
	f := newFixture(t)
	f.cfg.MoveAside = true
	f.write("../outside", "kept")
	f.check(os.Symlink("..", filepath.Join(f.cfg.Dir, "up")))
	f.check(os.Symlink("../outside", filepath.Join(f.cfg.Dir, "link")))
	for _, path := range []string{"up/outside", "up/new", "link"} {
		_, err := f.pull(versioned(path, "x"), "x")
		f.fails(err, "is a symbolic link")
	}
	f.has(map[string]string{"../outside": "kept"})
}

func TestTooLittleRoomAndASecondPullAreFoundFirst(t *testing.T) {
	f := newFixture(t)
	_, err := f.pull(File{Path: "f", Size: 1 << 60, Version: "1"}, "")
	f.fails(err, "too little room")
	first := f.open(versioned("f", "one"))
	f.check(first.Prepare([]int{0}))
	_, err = f.pull(versioned("f", "one"), "one")
	f.fails(err, "another hither")
	f.check(first.Close())
	f.has(map[string]string{})
}
