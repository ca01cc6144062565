// Package atomicfile writes a file so that, even after a crash or a power cut, its
// path holds either all of the new content or whatever it held before.
//
// The content goes to a draft in the same folder. The draft is flushed to the disk
// and renamed, and then the folder is flushed too. A write that fails removes its draft.
package atomicfile

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// DraftPrefix starts the name of every draft.
const DraftPrefix = ".hither-draft-"

// errNotRegular keeps a rename from replacing a device such as /dev/stdout, or a symbolic link.
var errNotRegular = errors.New("something other than a plain file has that name")

// Write puts data at path, and replaces the file that is there. The new file has the
// permissions perm, less the umask. The folder must exist. Errors read "cannot write PATH: CAUSE".
func Write(path string, data []byte, perm fs.FileMode) error {
	return write(path, perm, writeAll(data), os.Rename)
}

// WriteFunc is like Write, for content that fill writes as a stream. The writer is not buffered.
func WriteFunc(path string, perm fs.FileMode, fill func(io.Writer) error) error {
	return write(path, perm, fill, os.Rename)
}

// Create is like Write, but never replaces a file. If there is one at path, the error matches fs.ErrExist.
func Create(path string, data []byte, perm fs.FileMode) error {
	return write(path, perm, writeAll(data), renameNoReplace)
}

// SyncDir flushes the names in a folder to the disk. It reports no error, because
// some systems cannot flush a folder, and the names are in place either way.
func SyncDir(dir string) {
	if f, err := os.Open(dir); err == nil {
		_ = f.Sync()
		f.Close()
	}
}

// RemoveAbandoned removes the drafts in dir that have not changed for longer than age.
// A process that is killed while it writes leaves one. RemoveAbandoned reports no error,
// because a draft that stays only takes room.
func RemoveAbandoned(dir string, age time.Duration) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), DraftPrefix) {
			continue
		}
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > age {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

func writeAll(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

func write(path string, perm fs.FileMode, fill func(io.Writer) error, rename func(from, to string) error) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("cannot write %s: %w", path, withoutPath(err))
		}
	}()
	if found, err := os.Lstat(path); err == nil && !found.Mode().IsRegular() {
		return errNotRegular
	}

	dir := filepath.Dir(path)
	draft := filepath.Join(dir, DraftPrefix+rand.Text())
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return err
	}
	err = cmp.Or(fill(f), f.Sync(), f.Close())
	if err == nil {
		err = rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // The first error is the one that explains the failure.
		return err
	}
	SyncDir(dir)
	return nil
}

// withoutPath strips an error of the draft's name, which would mean nothing to a user.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}

// renameByLink renames without replacing, where the system has no single call for that.
// On a file system without hard links, it can only check the name just before it renames.
func renameByLink(from, to string) error {
	err := os.Link(from, to)
	if err == nil {
		return os.Remove(from)
	}
	if _, err := os.Lstat(to); err == nil {
		return fs.ErrExist
	}
	return os.Rename(from, to)
}
