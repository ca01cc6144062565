package store

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// tryLock locks f until it is closed, or fails with errLocked.
func tryLock(f *os.File) error {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	err := windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, new(windows.Overlapped))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return errLocked
	}
	return err
}

// isHole knows of no holes: files here are not sparse unless made so.
func isHole(*os.File, int64, int64) bool { return false }

func isDiskFull(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}

func isCrossDevice(err error) bool { return errors.Is(err, windows.ERROR_NOT_SAME_DEVICE) }

// isPlanted knows of no traps, since it takes a privilege to make a link here.
func isPlanted(_, _ fs.FileInfo) bool { return false }

// isMountPoint reports whether path is the top of a volume that is there.
func isMountPoint(path string) bool {
	_, err := os.Stat(path)
	return err == nil && path == filepath.Dir(path)
}

// changeTime returns zero, since a lookup does not give that time here.
func changeTime(fs.FileInfo) int64 { return 0 }

func allocated(found fs.FileInfo) int64 { return found.Size() }

// measureDisk describes the disk that holds path.
func measureDisk(path string) (diskSpace, error) {
	name, err := windows.UTF16PtrFromString(path)
	var free uint64
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(name, &free, nil, nil)
	}
	return diskSpace{id: filepath.VolumeName(path), block: 1, free: int64(free), freeFiles: math.MaxInt64}, err
}

// hide marks the folder at path as hidden. A visible one works just as well.
func hide(path string) {
	if name, err := windows.UTF16PtrFromString(path); err == nil {
		_ = windows.SetFileAttributes(name, windows.FILE_ATTRIBUTE_HIDDEN)
	}
}
