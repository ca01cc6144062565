//go:build unix

package store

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

// tryLock locks f until it is closed, or fails with errLocked.
func tryLock(f *os.File) error {
	err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return errLocked
	}
	return err
}

// isHole reports whether the n bytes at off are known to be unwritten zeros.
func isHole(f *os.File, off, n int64) bool {
	data, err := unix.Seek(int(f.Fd()), off, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) { // no data follows, and perhaps no file either
		end, err := unix.Seek(int(f.Fd()), 0, unix.SEEK_END)
		return err == nil && end >= off+n
	}
	return err == nil && data >= off+n
}

func isDiskFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

func isCrossDevice(err error) bool { return errors.Is(err, unix.EXDEV) }

// isPlanted reports whether a symbolic link may be a trap that another user has set.
func isPlanted(link, parent fs.FileInfo) bool {
	owner := link.Sys().(*syscall.Stat_t).Uid
	trusted := owner == 0 || int(owner) == os.Geteuid() || owner == parent.Sys().(*syscall.Stat_t).Uid
	return !trusted && parent.Mode()&0o002 != 0
}

// isOnOtherDevice reports whether a folder is on another device than its parent.
func isOnOtherDevice(path string) bool {
	var here, above unix.Stat_t
	return unix.Stat(path, &here) == nil && unix.Stat(filepath.Dir(path), &above) == nil && here.Dev != above.Dev
}

// allocated returns the room that a file takes, which is less than its size if it has holes.
func allocated(found fs.FileInfo) int64 {
	const blockSize = 512 // POSIX counts in these, whatever the disk has.
	return found.Sys().(*syscall.Stat_t).Blocks * blockSize
}

// measureDisk describes the disk that holds path.
func measureDisk(path string) (diskSpace, error) {
	var found unix.Stat_t
	var disk unix.Statfs_t
	if err := errors.Join(unix.Stat(path, &found), unix.Statfs(path, &disk)); err != nil {
		return diskSpace{}, err
	}
	if disk.Blocks == 0 {
		return diskSpace{}, errors.ErrUnsupported
	}
	space := diskSpace{id: fmt.Sprint(found.Dev), block: fragmentSize(&disk), freeFiles: math.MaxInt64}
	space.free = int64(min(disk.Bavail, math.MaxInt64/uint64(space.block))) * space.block
	if disk.Files > 0 {
		space.freeFiles = int64(min(disk.Ffree, math.MaxInt64))
	}
	return space, nil
}

// hide has nothing to do here: a leading dot hides a name.
func hide(string) {}
