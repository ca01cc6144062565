//go:build unix

package runtimes

import (
	"io/fs"
	"os"
	"syscall"
)

// copyAccess gives a file the owner and the permissions of another, whatever the umask is.
func copyAccess(to *os.File, from fs.FileInfo) error {
	if owner, ok := from.Sys().(*syscall.Stat_t); ok {
		if err := to.Chown(int(owner.Uid), int(owner.Gid)); err != nil {
			return err
		}
	}
	return to.Chmod(from.Mode().Perm())
}
