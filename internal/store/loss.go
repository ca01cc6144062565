package store

import (
	"fmt"
	"os"

	"hither/internal/store/localfs"
)

// A Loss is what has happened to content.
type Loss uint8

// These are the kinds of loss.
const (
	Changed   Loss = iota // A file has other bytes, or something else has its name.
	Gone                  // A file is not there.
	Unmounted             // The disk that holds the content is not mounted.
)

// A Repair says which losses Open may make up for. Open then has such a file fetched again,
// and a changed file is moved aside once its replacement is whole.
type Repair uint8

// The repairs go from the least to the most. Their numbers are stored, so they must not change.
const (
	RepairNothing Repair = iota
	RepairMade           // This covers the files that the torrent made, on a disk that is there.
	RepairAll            // This also covers files that were the user's, and uses whichever disk is there now.
)

// A LossError says that content is not as it was when it was last verified.
type LossError struct {
	Loss Loss
	// Needs is the least Repair that makes up for it.
	Needs Repair
	// Skipped says that the file is not selected, so that Open would do without it.
	Skipped bool
	// Size is that of one file that is lost, if one is known.
	Size int64

	what string // This names the thing and the cause.

	// The loss may be over when any of these three comes back. Each may be empty.
	mount string // This is a mount point that has no disk.
	link  string // This is a symbolic link that has no target.
	file  string // This is the file whose size is Size.

	// These are the stamps of that file when the loss was found, and at the last look since.
	stampAtLoss, lastStamp Stamp
}

// Cause returns the text of the error without the advice, which depends on who reads it.
func (e *LossError) Cause() string { return e.what }

func (e *LossError) Error() string {
	if e.Loss == Unmounted {
		return e.what + "; mount it, and run again"
	}
	return e.what + "; run again when nothing else writes to it"
}

// MayBeOver reports whether the disk or the file seems to be back, so that another Open is
// worth trying. A file counts only once two calls in a row have found it the same, since it may
// still be being copied. One goroutine at a time may call it.
func (e *LossError) MayBeOver() bool {
	if e.mount != "" && localfs.IsMountPoint(e.mount) {
		return true
	}
	if _, err := os.Stat(e.link); err == nil {
		return true
	}
	found, err := os.Stat(e.file)
	if err != nil || found.Size() != e.Size {
		return false
	}
	before := e.lastStamp
	e.lastStamp = localfs.StampOf(found)
	return e.lastStamp != e.stampAtLoss && e.lastStamp == before
}

// lossOf describes what has become of f, which was whole.
func lossOf(at *location, f *file, skipped bool) *LossError {
	e := &LossError{Needs: RepairAll, Skipped: skipped, Size: f.size, file: at.root.Absolute(f.final)}
	if f.record().State == made {
		e.Needs = RepairMade
	}
	if found, err := os.Stat(e.file); err != nil {
		e.Loss, e.what = Gone, at.failure("read", f.final, err).Error()
	} else {
		e.Loss, e.what = Changed, at.root.Display(f.final)+" has changed since it was verified"
		e.stampAtLoss = localfs.StampOf(found)
	}
	return e
}

// brokenLink returns the error for a link of the user's that leads to nothing, as a link to
// an unmounted disk does. The link is at path, and the message calls it name.
func brokenLink(path, name string) *LossError {
	return &LossError{Loss: Unmounted, Needs: RepairAll, link: path, what: fmt.Sprintf("cannot follow the link %s, whose disk may not be mounted", name)}
}

func notMounted(mount string) *LossError {
	return &LossError{Loss: Unmounted, Needs: RepairAll, mount: mount, what: fmt.Sprintf("the disk at %s is not mounted", mount)}
}
