package localfs

import (
	"errors"
	"os"
	"syscall"
)

// ErrLocked is the error of TryLock when another open file holds the lock.
var ErrLocked = errors.New("locked")

// OpenForReading opens a file. Unlike os.Open, it does not wait if a pipe has taken the file's place.
func OpenForReading(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

// Space is the room that a disk has left.
type Space struct {
	Disk      string // Disk is the same for all folders of one disk.
	Block     int64  // A file takes a multiple of this many bytes.
	FreeBytes int64
	FreeFiles int64
}
