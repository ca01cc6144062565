package store

import (
	"iter"
	"sort"
	"sync"
	"sync/atomic"
)

// A file is one of a torrent's files, other than padding.
type file struct {
	index        int   // in the torrent
	offset, size int64 // in piece space
	executable   bool
	skipped      bool     // It is not wanted, so it is not given its final name. Files.mu guards it.
	link         []string // the path in the torrent that a symbolic link points to

	node   *node  // nil in content that is only read
	final  string // its name once whole
	staged string // its name until then

	missing int // pieces not yet committed; guarded by Files.mu

	finishing sync.Mutex // held by whoever is giving it its final name
	naming    sync.Mutex // keeps an open from racing with that rename
	// These three are written under both locks.
	finished bool // It is read under its final name.
	state    FileState
	// lastWhole is the stamp of a file that was whole, and is lost but not being fetched.
	lastWhole Stamp

	dirty atomic.Bool          // It may hold data that has not reached the disk.
	owed  atomic.Int64         // the room that is promised to it and that it has not used yet
	disk  atomic.Pointer[disk] // where that room is
	watch watch
}

func (f *file) isFinished() bool {
	f.naming.Lock()
	defer f.naming.Unlock()
	return f.finished
}

// content lays files out in piece space. What lies between them is padding.
type content struct {
	files               []*file // those with data, by offset
	length, pieceLength int64
}

// A span is the part of a range of piece space that lies in one file.
type span struct {
	file *file
	skip int64 // from the start of the range
	at   int64 // from the start of the file
	size int64
}

// spans yields the spans of the n bytes at off, in order.
func (c *content) spans(off, n int64) iter.Seq[span] {
	return func(yield func(span) bool) {
		first := sort.Search(len(c.files), func(i int) bool { return c.files[i].offset+c.files[i].size > off })
		for _, f := range c.files[first:] {
			from, to := max(off, f.offset), min(off+n, f.offset+f.size)
			if from >= to || !yield(span{f, from - off, from - f.offset, to - from}) {
				return
			}
		}
	}
}

func (c *content) pieces() int { return int((c.length + c.pieceLength - 1) / c.pieceLength) }

// piece returns the range of piece i.
func (c *content) piece(i int) (off, n int64) {
	off = int64(i) * c.pieceLength
	return off, min(c.pieceLength, c.length-off)
}

// piecesOf returns the first piece that f has bytes in, and the one after its last.
func (c *content) piecesOf(f *file) (first, end int) {
	return int(f.offset / c.pieceLength), int((f.offset+f.size-1)/c.pieceLength) + 1
}
