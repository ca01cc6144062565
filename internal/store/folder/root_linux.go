package folder

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

func (r *root) OpenFile(name string, flag int, mode fs.FileMode) (*os.File, error) {
	if f, err := r.openBeneath(name, flag, mode); isConclusive(err) {
		return f, err
	}
	return r.Root.OpenFile(name, flag, mode)
}

func (r *root) Lstat(name string) (fs.FileInfo, error) {
	f, err := r.openBeneath(name, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if !isConclusive(err) {
		return r.Root.Lstat(name)
	}
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Stat()
}

// isConclusive reports whether os.Root would give the same outcome as openBeneath did. Any other
// error may come from an old kernel or a sandbox, so os.Root tries again and gives its own error.
func isConclusive(err error) bool { return err == nil || errors.Is(err, unix.ENOENT) }

// openBeneath opens name with one openat2, in which the kernel keeps the lookup below the root.
func (r *root) openBeneath(name string, flag int, mode fs.FileMode) (*os.File, error) {
	self := r.self.Load()
	if self == nil {
		var err error
		self, err = r.Open(".")
		if err != nil {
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
