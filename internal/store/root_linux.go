package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

func (r *root) OpenFile(name string, flag int, mode fs.FileMode) (*os.File, error) {
	if f, err := r.openBeneath(name, flag, mode); settled(err) {
		return f, err
	}
	return r.Root.OpenFile(name, flag, mode)
}

func (r *root) Lstat(name string) (fs.FileInfo, error) {
	f, err := r.openBeneath(name, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if !settled(err) {
		return r.Root.Lstat(name)
	}
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Stat()
}

// settled reports whether an outcome of openBeneath is also Root's. Any other may come
// from an old kernel or a sandbox, so Root gets to try, and to word the refusal.
func settled(err error) bool { return err == nil || errors.Is(err, unix.ENOENT) }

func (r *root) openBeneath(name string, flag int, mode fs.FileMode) (*os.File, error) {
	self := r.self.Load()
	if self == nil {
		var err error
		if self, err = r.Open("."); err != nil {
			return nil, err
		}
		if !r.self.CompareAndSwap(nil, self) {
			defer self.Close()
		}
	}
	raw, err := self.SyscallConn()
	if err != nil {
		return nil, err
	}
	how := unix.OpenHow{Flags: uint64(flag | unix.O_CLOEXEC), Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_MAGICLINKS}
	if flag&unix.O_PATH == 0 {
		how.Flags |= unix.O_LARGEFILE
	}
	if flag&os.O_CREATE != 0 {
		how.Mode = uint64(mode.Perm())
	}
	var fd int
	if closed := raw.Control(func(dir uintptr) { fd, err = unix.Openat2(int(dir), name, &how) }); closed != nil {
		return nil, closed
	}
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	return os.NewFile(uintptr(fd), filepath.Join(r.Name(), name)), nil
}
