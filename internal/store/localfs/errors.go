package localfs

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

// errShrunk explains a read that met the end of a file whose size was known.
var errShrunk = errors.New("it changed while in use; run again when nothing else writes to it")

// Failure returns an error for a person to read: what could not be done to which path,
// why, and the way out if there is a known one.
func Failure(verb, path string, err error) error {
	switch {
	case isDiskFull(err):
		return fmt.Errorf("cannot %s %s: %w; free some space and run again to resume", verb, path, ErrDiskFull)
	case errors.Is(err, syscall.EMFILE):
		return fmt.Errorf("cannot %s %s: %w; %s", verb, path, Cause(err), filelimit.Get().Advice())
	case errors.Is(err, io.EOF):
		err = errShrunk
	}
	return fmt.Errorf("cannot %s %s: %w", verb, path, Cause(err))
}

// Cause strips err of the system call and of the internal name that it failed on.
func Cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}

// IsReadOnly reports whether err says that the disk or the permissions forbid writing.
func IsReadOnly(err error) bool {
	return errors.Is(err, syscall.EROFS) || errors.Is(err, fs.ErrPermission)
}

// InTheWay returns the error for something at path that is not of the wanted kind, such as
// "a file", and that the store will not move.
func InTheWay(path string, found fs.FileMode, wanted string) error {
	kind := "a special file"
	switch {
	case found.IsDir():
		kind = "a folder"
	case found.IsRegular():
		kind = "a file"
	case found&fs.ModeSymlink != 0:
		kind = "a symbolic link"
	}
	return fmt.Errorf("%s is %s, where the download needs %s; move it, or choose another --dir", path, kind, wanted)
}
