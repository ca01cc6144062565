package pull

import (
	"sync"

	"hither/internal/content"
	"hither/internal/pull/source"
)

// A Phase is what a pull is doing.
type Phase uint8

// These are the phases, in their order.
const (
	Listing  Phase = iota // The origin is asked which files it has.
	Checking              // What the folder holds already is examined.
	Fetching
)

// Status says how far a pull has come.
type Status struct {
	Phase Phase
	// ID names the version of the source.
	ID content.ID
	// Files and Size describe the selected files, and TotalFiles and TotalSize all of the source's. A
	// file whose size is not known counts with the bytes that it has so far.
	Files, TotalFiles int
	Size, TotalSize   int64
	// Finished counts the files that are whole, and Held the bytes on the disk, those of unfinished files included.
	Finished int
	Held     int64
	// Written counts the files that this pull has finished itself.
	Written int
	// AtDisk counts the files that are being hashed or flushed, and so receive nothing for now.
	AtDisk int
	// Received counts the bytes that this pull has read, and Wasted those that it had to drop.
	Received, Wasted int64
	// Fetched says where the bytes of the reads that have ended came from. Those that a daemon had in
	// its store are not in it.
	Fetched Bytes
}

// A tally keeps a pull's Status. It is safe for concurrent use.
type tally struct {
	mu  sync.Mutex
	now Status
	// These have an element for each file.
	held        []int64
	sizeUnknown []bool
}

func (t *tally) change(do func(*Status)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	do(&t.now)
}

func (t *tally) status() (status Status) {
	t.change(func(s *Status) { status = *s })
	return status
}

func (t *tally) enter(phase Phase) { t.change(func(s *Status) { s.Phase = phase }) }

func (t *tally) listed(files []source.File, selected []int, id content.ID) {
	t.change(func(s *Status) {
		*s = Status{Phase: Checking, ID: id, Files: len(selected), TotalFiles: len(files)}
		t.held, t.sizeUnknown = make([]int64, len(files)), make([]bool, len(files))
		for i, f := range files {
			s.TotalSize += max(f.Size, 0)
			t.sizeUnknown[i] = f.Size < 0
		}
		for _, file := range selected {
			s.Size += max(files[file].Size, 0)
		}
	})
}

// atDisk counts a file in AtDisk until done is called.
func (t *tally) atDisk() (done func()) {
	t.change(func(s *Status) { s.AtDisk++ })
	return func() { t.change(func(s *Status) { s.AtDisk-- }) }
}

// has notes how many bytes of a file are on the disk now.
func (t *tally) has(file int, bytes int64) {
	t.change(func(s *Status) {
		more := bytes - t.held[file]
		t.held[file] = bytes
		s.Held += more
		if t.sizeUnknown[file] {
			s.Size, s.TotalSize = s.Size+more, s.TotalSize+more
		}
	})
}

func (t *tally) finished(file int, size int64) {
	t.has(file, size)
	t.change(func(s *Status) { s.Finished++ })
}
