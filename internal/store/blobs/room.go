package blobs

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"hither/internal/store/localfs"
)

// A Cause says why a blob does not fit.
type Cause uint8

// These are the causes of a [RoomError].
const (
	// TooLarge means that the blob would not fit in the store if that were empty.
	TooLarge Cause = iota + 1
	// InUse means that it will fit when other blobs are released.
	InUse
	// DiskFull means that the store is within its limit, but the disk has too little room.
	DiskFull
)

// A RoomError says that a blob does not fit, whatever is evicted.
type RoomError struct {
	Cause       Cause
	Dir         string
	Size, Limit int64
}

func (e *RoomError) Error() string {
	size, limit := humanize.IBytes(uint64(e.Size)), humanize.IBytes(uint64(e.Limit))
	switch e.Cause {
	case TooLarge:
		return fmt.Sprintf("a blob of %s, with its records, is larger than the store of %s; raise --mirror-size", size, limit)
	case InUse:
		return fmt.Sprintf("no room for a blob of %s, because the rest of the store of %s is in use; raise --mirror-size", size, limit)
	default:
		return fmt.Sprintf("no room for a blob of %s in %s, because %v; free some space", size, e.Dir, localfs.ErrDiskFull)
	}
}

// Is makes the error of a full disk match [localfs.ErrDiskFull].
func (e *RoomError) Is(target error) bool {
	return e.Cause == DiskFull && target == localfs.ErrDiskFull
}
