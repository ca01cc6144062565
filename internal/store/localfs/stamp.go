package localfs

import (
	"cmp"
	"io/fs"
	"time"
)

// A Stamp tells one version of a file from the next. No file has the zero Stamp.
type Stamp struct {
	// Modified is the time of the last write, which any program can set back.
	Modified int64
	// Changed is the time of the last change to the file or its attributes, which no
	// program can set. It is zero where it is not known.
	Changed int64
}

// StampAt returns the stamp of a file with these times, in nanoseconds since 1970.
func StampAt(modified, changed int64) Stamp { return Stamp{cmp.Or(modified, 1), changed} }

// StampOf returns the stamp of a file.
func StampOf(found fs.FileInfo) Stamp {
	return StampAt(found.ModTime().UnixNano(), changeTime(found))
}

// IsZero reports whether s is the stamp of no file.
func (s Stamp) IsZero() bool { return s == Stamp{} }

// IsWeak reports whether a change could leave the stamp as it is. FAT and exFAT keep one time
// for both, in steps of 10 ms or more.
func (s Stamp) IsWeak() bool {
	return s.Changed == 0 || s.Changed == s.Modified && s.Modified%int64(10*time.Millisecond) == 0
}

// Matches reports whether a file that had this stamp is unchanged, given the stamp that it has now.
func (s Stamp) Matches(now Stamp) bool {
	return !s.IsZero() && s.Modified == now.Modified && (s.Changed == 0 || s.Changed == now.Changed)
}
