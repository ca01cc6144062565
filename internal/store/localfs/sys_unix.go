//go:build unix

package localfs

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// TryLock locks f until it is closed, or fails with ErrLocked.
func TryLock(f *os.File) error {
	err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return err
}

// IsHole reports whether the n bytes at off are known to be unwritten zeros.
func IsHole(f *os.File, off, n int64) bool {
	data, err := unix.Seek(int(f.Fd()), off, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) { // No data follows, but the file may also end too soon.
		end, err := unix.Seek(int(f.Fd()), 0, unix.SEEK_END)
		return err == nil && end >= off+n
	}
	return err == nil && data >= off+n
}

func isDiskFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// IsCrossDevice reports whether a rename failed because its two names are on different disks.
func IsCrossDevice(err error) bool { return errors.Is(err, unix.EXDEV) }

// IsUntrustedLink reports whether a symbolic link may have been put there by another user to
// redirect our writes. That is so if it is a stranger's, in a folder that anyone can write to.
func IsUntrustedLink(link, parent fs.FileInfo) bool {
	owner := link.Sys().(*syscall.Stat_t).Uid
	trusted := owner == 0 || int(owner) == os.Geteuid() || owner == parent.Sys().(*syscall.Stat_t).Uid
	return !trusted && parent.Mode()&0o002 != 0
}

// isOnOtherDevice reports whether a folder is on another device than its parent.
func isOnOtherDevice(path string) bool {
	var here, above unix.Stat_t
	return unix.Stat(path, &here) == nil && unix.Stat(filepath.Dir(path), &above) == nil && here.Dev != above.Dev
}

// Allocated returns the room that a file takes, which is less than its size if it has holes.
func Allocated(found fs.FileInfo) int64 {
	const blockSize = 512 // POSIX counts in these, whatever the disk has.
	return found.Sys().(*syscall.Stat_t).Blocks * blockSize
}

// MeasureDisk describes the disk that holds path.
func MeasureDisk(path string) (Space, error) {
	var found unix.Stat_t
	var disk unix.Statfs_t
	if err := errors.Join(unix.Stat(path, &found), unix.Statfs(path, &disk)); err != nil {
		return Space{}, err
	}
	if disk.Blocks == 0 {
		return Space{}, errors.ErrUnsupported
	}
	space := Space{Disk: fmt.Sprint(found.Dev), Block: fragmentSize(&disk), FreeFiles: math.MaxInt64}
	space.FreeBytes = int64(min(disk.Bavail, math.MaxInt64/uint64(space.Block))) * space.Block
	if disk.Files > 0 {
		space.FreeFiles = int64(min(disk.Ffree, math.MaxInt64))
	}
	return space, nil
}

// Hide does nothing on this system, where a leading dot hides a name.
func Hide(string) {}
