package store

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"strconv"
	"sync"

	"hither/internal/wire/metainfo"
)

// This file reads whole files, whether or not their torrent runs.

// ErrNotWhole says that a file does not stand verified under its final name.
var ErrNotWhole = errors.New("the file is not whole")

// AtRest returns the content that a record shows, for OpenWhole alone. It does not look at
// the disk, and holds no descriptor, so it need not be closed.
func AtRest(info *metainfo.Info, r *Record) *Files {
	s := newFiles(info, r.rules(), Options{Record: r})
	s.handles, s.committed = newHandles(openForReading), make([]bool, s.pieces())
	s.handles.resting = true
	for piece := range s.committed {
		s.committed[piece] = r.Has(piece)
	}
	for _, f := range s.files {
		f.final, f.staged = r.pathOf(f.node), filepath.Join(r.Dir, stagingName(info.ID()), strconv.Itoa(f.index))
		var stamp Stamp
		stamp, f.finished = r.Verified(f.index)
		f.watch.trust(stamp)
	}
	return s
}

// Verified returns the stamp of a file that stands whole under its final name.
func (s *Files) Verified(index int) (_ Stamp, whole bool) {
	if s.byIndex[index] == nil {
		return Stamp{}, false
	}
	r := s.byIndex[index].record()
	return r.Stamp, r.State.whole()
}

// OpenWhole opens a file that stands under its final name. A read fails rather than return
// what someone has since written to it. The reader outlives s, and the caller must close it.
func (s *Files) OpenWhole(index int) (*Reader, error) {
	f := s.byIndex[index]
	if f == nil || !f.isFinished() {
		return nil, ErrNotWhole
	}
	h, _, err := s.acquire(f)
	c := openCopy{f, h, true}
	if err != nil {
		return nil, s.readFailure(c, err)
	}
	r := &Reader{files: s, copy: c}
	if err := s.confirm(c, 0, min(f.size, 1), nil); err != nil { // A file that was replaced is refused at once.
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// A Reader is a whole file. It is safe for concurrent use.
type Reader struct {
	files *Files
	copy  openCopy

	using  sync.RWMutex
	closed bool
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, at int64) (int, error) {
	r.using.RLock()
	defer r.using.RUnlock()
	n := int(max(min(int64(len(p)), r.copy.file.size-at), 0))
	switch {
	case r.closed:
		return 0, fs.ErrClosed
	case n > 0:
		if err := r.files.readConfirmed(r.copy, p[:n], at); err != nil {
			return 0, err
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Close releases the file.
func (r *Reader) Close() error {
	r.using.Lock()
	defer r.using.Unlock()
	if r.closed {
		return nil
	}
	r.closed = true
	return r.files.handles.release(r.copy.handle)
}
