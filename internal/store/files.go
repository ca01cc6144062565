// Package store keeps a torrent's files on disk, and makes torrents from files.
//
// A file lives in a hidden staging folder until all of its pieces are verified,
// and then takes its final name. Open hashes what it finds, unless a Record
// vouches for it. A file that the store did not make is never written to.
// A skipped file stays staged, with the bytes that share a piece with a wanted one.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/wire/metainfo"
)

// Files is the content of one torrent on disk. Offsets are in piece space, the
// torrent's files laid end to end with their padding. Its methods are safe for
// concurrent use.
type Files struct {
	content
	info    *metainfo.Info
	handles *handles

	// These are unset in content that is only read.
	root      *folder
	staging   *staging
	placement Placement
	tree      *tree
	empties   []*file // empty files and symbolic links, which no piece covers
	byIndex   []*file // has nil for a pad
	notify    func(string)
	rivals    func(file int, path string) []Rival
	nextLook  int // where Suspects goes on
	putOff    *LossError

	using  sync.RWMutex // shared by calls in progress, so that Close can wait for them
	closed bool
	awake  atomic.Bool // Descriptors are kept between calls.

	completing sync.Mutex // held while the last steps of a download are taken

	mu         sync.Mutex
	committed  []bool
	notWhole   int     // files with data that lack their final names
	unfinished int     // those of them that are wanted
	toMake     []*file // wanted empties that lack their final names
}

// Have reports, for each piece, whether it is intact and can be read.
func (s *Files) Have() []bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.committed)
}

// Complete reports whether every wanted file with data has its final name.
func (s *Files) Complete() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.unfinished == 0
}

// NotWhole returns how many files with data lack their final names.
func (s *Files) NotWhole() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.notWhole
}

// Has is Have for one piece.
func (s *Files) Has(piece int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.committed[piece]
}

// ReadAt fills p from off. Padding reads as zeros. It fails rather than return what
// someone else has written over a committed piece.
func (s *Files) ReadAt(p []byte, off int64) error {
	if err := s.begin(off, int64(len(p))); err != nil {
		return err
	}
	defer s.using.RUnlock()
	s.wake()
	return s.eachSpan(p, off, func(p []byte, sp span) error {
		return s.withCopy(sp.file, func(c openCopy) error { return s.readConfirmed(c, p, sp.at) })
	})
}

// eachSpan has read fill the parts of p that lie in files, and clears the rest.
func (s *Files) eachSpan(p []byte, off int64, read func(p []byte, sp span) error) error {
	var filled int64
	for sp := range s.spans(off, int64(len(p))) {
		clear(p[filled:sp.skip])
		filled = sp.skip + sp.size
		if err := read(p[sp.skip:filled], sp); err != nil {
			return err
		}
	}
	clear(p[filled:])
	return nil
}

// withCopy calls read with f open under the name that it has now.
func (s *Files) withCopy(f *file, read func(openCopy) error) error {
	h, finished, err := s.acquire(f)
	c := openCopy{f, h, finished}
	if err != nil {
		return s.readFailure(c, err)
	}
	err = read(c)
	if closeErr := s.handles.release(h); err == nil && closeErr != nil {
		return s.readFailure(c, closeErr)
	}
	return err
}

func (s *Files) readUnconfirmed(c openCopy, p []byte, at int64) error {
	if _, err := c.handle.ReadAt(p, at); err != nil {
		return s.readFailure(c, err)
	}
	return nil
}

func (s *Files) readConfirmed(c openCopy, p []byte, at int64) error {
	if err := s.readUnconfirmed(c, p, at); err != nil {
		return err
	}
	return s.confirm(c, at, int64(len(p)), p)
}

// WriteAt writes blocks one after another from off, skipping padding. They need
// not be verified, but must belong to pieces that are not committed. The caller
// keeps the blocks.
func (s *Files) WriteAt(blocks [][]byte, off int64) error {
	var n int64
	for _, b := range blocks {
		n += int64(len(b))
	}
	if err := s.begin(off, n); err != nil {
		return err
	}
	defer s.using.RUnlock()
	s.wake()
	for sp := range s.spans(off, n) {
		if err := s.write(sp, sliceBlocks(blocks, sp.skip, sp.size)); err != nil {
			return s.writeFailure(sp.file, failure("write", s.display(sp.file.final), err))
		}
	}
	return nil
}

func (s *Files) write(sp span, blocks [][]byte) error {
	f := sp.file
	if f.isFinished() {
		if s.Has(int((f.offset + sp.at) / s.pieceLength)) {
			return errors.New("it is already whole")
		}
		return nil // The piece is fetched for a neighbour's sake.
	}
	s.staging.inUse.RLock()
	defer s.staging.inUse.RUnlock()
	if err := s.holdStaging(f); err != nil {
		return err
	}
	h, _, err := s.acquire(f)
	if err != nil {
		return err
	}
	err = f.watch.write(h.File, sp.at+sp.size, func() error { return writeBlocks(h.File, blocks, sp.at) })
	f.dirty.Store(true)
	f.useRoom(sp.size)
	return cmp.Or(err, s.handles.release(h))
}

// holdStaging takes the lock, and makes the folder in which f is staged, though not on a bare mount point.
func (s *Files) holdStaging(f *file) error {
	folder := filepath.Dir(f.staged)
	if !s.staging.has(folder) {
		if err := s.unlessAway(nil); err != nil {
			return err
		}
	}
	return s.staging.hold(folder)
}

// wake has descriptors kept from one call to the next.
func (s *Files) wake() {
	if s.awake.Load() || s.awake.Swap(true) {
		return
	}
	s.handles.wake()
	if s.root != nil {
		s.root.wake()
	}
}

// Rest closes what is kept open. A read or a write opens it again.
func (s *Files) Rest() error {
	if err := s.begin(0, 0); err != nil {
		return err
	}
	defer s.using.RUnlock()
	return s.rest()
}

func (s *Files) rest() error {
	defer s.awake.Store(false)
	if s.root == nil {
		return s.handles.close()
	}
	defer s.root.rest()
	return cmp.Or(s.handles.close(), s.staging.rest())
}

// restIfIdle ends a call that may have taken the lock, and is no sign that more will follow.
func (s *Files) restIfIdle() error {
	if s.awake.Load() {
		return nil
	}
	return s.staging.rest()
}

// Close waits for calls in progress, and releases the files and the lock.
// Unfinished files stay staged for the next Open.
func (s *Files) Close() error {
	s.using.Lock()
	defer s.using.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	for _, f := range s.files {
		f.releaseRoom()
	}
	err := s.handles.close()
	if s.root != nil {
		err = cmp.Or(err, s.staging.close())
		s.root.rest()
	}
	return err
}

// begin admits a call on the n bytes at off. On success the caller holds s.using.
func (s *Files) begin(off, n int64) error {
	if off < 0 || n < 0 || off > s.length-n {
		return fmt.Errorf("%d bytes at %d are not within the torrent's %d", n, off, s.length)
	}
	s.using.RLock()
	if s.closed {
		s.using.RUnlock()
		return fs.ErrClosed
	}
	return nil
}

// acquire opens f under the name that it has now.
func (s *Files) acquire(f *file) (h *handle, finished bool, err error) {
	f.naming.Lock()
	defer f.naming.Unlock()
	name := f.staged
	if f.finished {
		name = f.final
	}
	h, err = s.handles.acquire(name)
	return h, f.finished, err
}

// sliceBlocks returns, in a new list, the n bytes of blocks that follow the
// first skip.
func sliceBlocks(blocks [][]byte, skip, n int64) [][]byte {
	part := make([][]byte, 0, len(blocks))
	for _, b := range blocks {
		size := int64(len(b))
		if from, to := max(skip, 0), min(skip+n, size); from < to {
			part = append(part, b[from:to])
		}
		skip -= size
	}
	return part
}

// readChunks reads the n bytes of f at off through buf, and hands each chunk to
// use along with its offset.
func readChunks(f *os.File, off, n int64, buf []byte, use func(chunk []byte, at int64) error) error {
	for end := off + n; off < end; off += int64(len(buf)) {
		chunk := buf[:min(end-off, int64(len(buf)))]
		if _, err := f.ReadAt(chunk, off); err != nil {
			return err
		}
		if err := use(chunk, off); err != nil {
			return err
		}
	}
	return nil
}
