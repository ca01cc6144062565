package localfs

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// TryLock locks f until it is closed, or fails with ErrLocked.
func TryLock(f *os.File) error {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	err := windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, new(windows.Overlapped))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return ErrLocked
	}
	return err
}

// IsHole returns false, since files on Windows are not sparse unless they are made so.
func IsHole(*os.File, int64, int64) bool { return false }

func isDiskFull(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}

// IsCrossDevice reports whether a rename failed because its two names are on different disks.
func IsCrossDevice(err error) bool { return errors.Is(err, windows.ERROR_NOT_SAME_DEVICE) }

// IsUntrustedLink returns false, since it takes a privilege to make a link on Windows.
func IsUntrustedLink(_, _ fs.FileInfo) bool { return false }

// IsMountPoint reports whether path is the top of a volume that is there.
func IsMountPoint(path string) bool {
	_, err := os.Stat(path)
	return err == nil && path == filepath.Dir(path)
}

// changeTime returns zero, since a lookup does not give that time here.
func changeTime(fs.FileInfo) int64 { return 0 }

// Allocated returns the room that a file takes.
func Allocated(found fs.FileInfo) int64 { return found.Size() }

// MeasureDisk describes the disk that holds path.
func MeasureDisk(path string) (Space, error) {
	name, err := windows.UTF16PtrFromString(path)
	var free uint64
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(name, &free, nil, nil)
	}
	return Space{Disk: filepath.VolumeName(path), Block: 1, FreeBytes: int64(free), FreeFiles: math.MaxInt64}, err
}

// Hide marks the folder at path as hidden. It ignores errors, since a visible folder works just as well.
func Hide(path string) {
	if name, err := windows.UTF16PtrFromString(path); err == nil {
		_ = windows.SetFileAttributes(name, windows.FILE_ATTRIBUTE_HIDDEN)
	}
}
