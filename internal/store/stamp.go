package store

import (
	"cmp"
	"io/fs"
	"time"
)

// A Stamp tells one version of a file from the next. The zero Stamp is no file's.
type Stamp struct {
	// Modified is the time of the last write, which any program can set back.
	Modified int64
	// Changed is the time of the last change to the file or its attributes, which no
	// program can set. It is zero where it is not known.
	Changed int64
}

func stampAt(modified, changed int64) Stamp { return Stamp{cmp.Or(modified, 1), changed} }

func stampOf(found fs.FileInfo) Stamp {
	return stampAt(found.ModTime().UnixNano(), changeTime(found))
}

func (s Stamp) isZero() bool { return s == Stamp{} }

// isWeak reports whether a change could leave the stamp as it is. FAT and exFAT keep one time
// for both, in steps of 10 ms or more.
func (s Stamp) isWeak() bool {
	return s.Changed == 0 || s.Changed == s.Modified && s.Modified%int64(10*time.Millisecond) == 0
}

// matches reports whether a file that had this stamp is unchanged, given the stamp that it has now.
func (s Stamp) matches(now Stamp) bool {
	return !s.isZero() && s.Modified == now.Modified && (s.Changed == 0 || s.Changed == now.Changed)
}
