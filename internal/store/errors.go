package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"hither/internal/base/filelimit"
)

// ErrDiskFull is in the chain of an error that more free space would cure.
var ErrDiskFull = errors.New("the disk is full")

// failure words an error for a person: what could not be done to which path,
// why, and the way out if there is a known one.
func failure(verb, path string, err error) error {
	switch {
	case isDiskFull(err):
		return fmt.Errorf("cannot %s %s: %w; free some space and run again to resume", verb, path, ErrDiskFull)
	case errors.Is(err, syscall.EMFILE):
		return fmt.Errorf("cannot %s %s: %w; %s", verb, path, cause(err), filelimit.Get().Advice())
	case errors.Is(err, io.EOF):
		err = errChanged
	}
	return fmt.Errorf("cannot %s %s: %w", verb, path, cause(err))
}

func isReadOnly(err error) bool {
	return errors.Is(err, syscall.EROFS) || errors.Is(err, fs.ErrPermission)
}

// cause strips err of the system call and the internal name that it failed on.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}

// inTheWay is the error for a thing at path that the store will not move.
func inTheWay(path string, found fs.FileMode, wanted string) error {
	kind := "a special file"
	switch {
	case found.IsDir():
		kind = "a folder"
	case found.IsRegular():
		kind = "a file"
	case found&fs.ModeSymlink != 0:
		kind = "a symbolic link"
	}
	return fmt.Errorf("%s is %s, where the torrent needs %s; move it, or choose another --dir", path, kind, wanted)
}

// display returns name as the user would write it.
func (s *Files) display(name string) string {
	if s.root == nil {
		return name
	}
	return s.root.display(name)
}
