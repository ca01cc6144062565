package store

import (
	"errors"
	"fmt"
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
	r := &Reader{files: s, copy: c, hashed: -1}
	if _, err := r.ReadAt(make([]byte, min(f.size, 1)), 0); err != nil { // A file that was replaced is refused at once.
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// A Reader is a whole file. It hashes each piece as it comes to it, since a write through a
// mapping, or on a disk with a coarse clock, may leave no new stamp. It is safe for concurrent use.
type Reader struct {
	files *Files
	copy  openCopy

	using  sync.Mutex
	hashed int // the last piece that was
	closed bool
}

// check fails unless the bytes that have just been read at that offset are the torrent's.
func (r *Reader) check(read []byte, at int64) error {
	s, f := r.files, r.copy.file
	_, d, err := f.watch.observe(r.copy.handle.File)
	if err != nil {
		return s.readFailure(r.copy, err)
	}
	off := f.offset + at
	for piece := int(off / s.pieceLength); int64(piece)*s.pieceLength < off+int64(len(read)); piece++ {
		switch {
		case d != nil && !s.Has(piece):
			return fmt.Errorf("cannot verify %s, which has a new time and shares a piece with a file that is lost", s.display(f.final))
		case d != nil || piece == r.hashed || !s.Has(piece): // In the first case confirm hashes it.
			continue
		case s.isCrowded(piece) && !f.watch.verifiedStamp().isWeak():
			continue
		}
		if good, _ := s.intact(piece, r.copy, off, read); !good && !s.neighbourHasChanged(f, piece) {
			f.watch.distrust()
			return s.lossInUse(f)
		}
		r.hashed = piece
	}
	if d == nil {
		return nil
	}
	return s.confirm(r.copy, at, int64(len(read)), read)
}

// maxSharers is the most files that are opened to hash a piece of one whose stamp shows no
// change. Otherwise to read a small file would cost as much as to read hundreds.
const maxSharers = 16

func (c *content) isCrowded(piece int) bool {
	sharers := 0
	for range c.spans(c.piece(piece)) {
		if sharers++; sharers > maxSharers {
			return true
		}
	}
	return false
}

// neighbourHasChanged reports whether a file other than f that has bytes in a piece is gone or has a new stamp.
func (s *Files) neighbourHasChanged(f *file, piece int) bool {
	for sp := range s.spans(s.piece(piece)) {
		if sp.file == f {
			continue
		}
		err := s.withCopy(sp.file, func(c openCopy) error {
			_, d, err := sp.file.watch.observe(c.handle.File)
			if d != nil {
				return errChanged
			}
			return err
		})
		if err != nil {
			return true
		}
	}
	return false
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, at int64) (int, error) {
	r.using.Lock()
	defer r.using.Unlock()
	n := int(max(min(int64(len(p)), r.copy.file.size-at), 0))
	switch {
	case r.closed:
		return 0, fs.ErrClosed
	case n > 0:
		if err := r.files.readUnconfirmed(r.copy, p[:n], at); err != nil {
			return 0, err
		}
		if err := r.check(p[:n], at); err != nil {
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
