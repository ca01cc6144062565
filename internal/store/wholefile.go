package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
)

// ErrNotWhole says that a file does not stand verified under its final name.
var ErrNotWhole = errors.New("the file is not whole")

// maxFilesToHash is the most files that a Reader opens to hash one piece, when the stamp of
// its own file shows no change. Without this limit, reading one small file would cost as
// much as reading the hundreds that share its piece.
const maxFilesToHash = 16

// OpenWhole opens a file that stands under its final name. A read fails rather than return
// what another program has since written to it. The reader may outlive s, and the caller
// must close it.
func (s *Files) OpenWhole(index int) (*Reader, error) {
	f, access := s.files.byIndex[index], s.reader.access
	if f == nil || !f.isFinished() {
		return nil, ErrNotWhole
	}
	c, err := access.acquire(f)
	if err != nil {
		return nil, access.readFailure(c, err)
	}
	r := &Reader{content: s.reader, copy: c, lastHashed: -1}
	// One byte is read, so that a file that was replaced is refused here and not at the caller's first read.
	if _, err := r.ReadAt(make([]byte, min(f.size, 1)), 0); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// A Reader reads one whole file. It hashes each piece as it comes to it even if the file's stamp
// is unchanged, because a write through a memory mapping, or on a disk with a coarse clock, may
// leave no new stamp. It is safe for concurrent use.
type Reader struct {
	content *checkedReader
	copy    openCopy

	mu         sync.Mutex
	lastHashed int // This is the last piece that was hashed, or -1.
	closed     bool
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, inFile int64) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := int(max(min(int64(len(p)), r.copy.file.size-inFile), 0))
	switch {
	case r.closed:
		return 0, fs.ErrClosed
	case n > 0:
		if err := r.content.access.readUnchecked(r.copy, p[:n], inFile); err != nil {
			return 0, err
		}
		if err := r.check(p[:n], inFile); err != nil {
			return 0, err
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// check fails unless the bytes that have just been read at an offset in the file are the right ones.
func (r *Reader) check(read []byte, inFile int64) error {
	f, files, access := r.copy.file, r.content.files, r.content.access
	_, changed, err := access.observe(r.copy)
	if err != nil {
		return err
	}
	offset := f.offset + inFile
	for piece := int(offset / files.PieceLength); int64(piece)*files.PieceLength < offset+int64(len(read)); piece++ {
		committed := r.content.progress.has(piece)
		switch {
		case changed != nil && !committed:
			return fmt.Errorf("cannot verify %s, which has a new time and shares a piece with a file that is lost", access.at.root.Display(f.final))
		case changed != nil: // The call to confirm below hashes the piece.
			continue
		case piece == r.lastHashed || !committed:
			continue
		case files.hasMoreFilesThan(maxFilesToHash, piece) && !f.watch.verifiedStamp().IsWeak():
			continue
		}
		// A piece that cannot be read counts as bad. If a neighbour has changed, that explains the bad piece.
		if good, _ := r.content.isIntact(piece, r.copy, offset, read); !good && !r.content.neighbourHasChanged(f, piece) {
			f.watch.distrust()
			return access.lossInUse(f)
		}
		r.lastHashed = piece
	}
	if changed == nil {
		return nil
	}
	return r.content.confirm(r.copy, inFile, int64(len(read)), read)
}

// Close releases the file.
func (r *Reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil
	}
	r.closed = true
	return r.content.access.at.handles.Release(r.copy.handle)
}
