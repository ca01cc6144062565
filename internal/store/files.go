package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"hither/internal/base/bitset"
	"hither/internal/store/localfs"
)

// Files is open content on a disk. Offsets count from the start of the first piece, and
// include the pads. Its methods are safe for concurrent use, except where they say otherwise.
type Files struct {
	files    *fileList
	at       *location
	progress *progress
	reader   *checkedReader
	writer   *stagedWriter
	finisher *finisher
	monitor  *monitor

	deferredLoss *LossError

	using  sync.RWMutex // Calls in progress share this lock, so that Close can wait for them.
	closed bool
}

// newFiles puts the parts together. Of the options it uses Rivals and Notify.
func newFiles(files *fileList, at *location, committed []bool, opt Options) *Files {
	p := newProgress(files, committed)
	access := fileAccess{at: at, progress: p}
	reader := &checkedReader{files: files, progress: p, access: access}
	return &Files{
		files: files, at: at, progress: p, reader: reader,
		writer:  &stagedWriter{files: files, at: at, progress: p, access: access},
		monitor: &monitor{files: files, at: at, reader: reader},
		finisher: &finisher{
			files: files, at: at, progress: p, reader: reader,
			installer: &installer{tree: files.tree, at: at, access: access, rivals: rivalFinder{at.root, opt.Rivals}, notify: opt.notifier()},
		},
	}
}

// begin admits a call on the size bytes at offset. If it succeeds, the caller holds a read lock on s.using.
func (s *Files) begin(offset, size int64) error {
	if offset < 0 || size < 0 || offset > s.files.Length-size {
		return fmt.Errorf("%d bytes at %d are not within the torrent's %d", size, offset, s.files.Length)
	}
	s.using.RLock()
	if s.closed {
		s.using.RUnlock()
		return fs.ErrClosed
	}
	return nil
}

// Have reports, for each piece, whether it is committed and so can be read.
func (s *Files) Have() []bool { return s.progress.have() }

// Has reports whether one piece is committed.
func (s *Files) Has(piece int) bool { return s.progress.has(piece) }

// Skip reports, for each piece, whether it is unwanted.
func (s *Files) Skip() []bool { return s.progress.unwanted() }

// Complete reports whether every wanted file with data has its final name.
func (s *Files) Complete() bool {
	_, wanted := s.progress.remaining()
	return wanted == 0
}

// CountNotWhole returns how many files with data lack their final names, skipped ones included.
func (s *Files) CountNotWhole() int {
	notWhole, _ := s.progress.remaining()
	return notWhole
}

// Verified returns the stamp of a file, and reports whether the file is whole.
func (s *Files) Verified(index int) (_ Stamp, whole bool) {
	f := s.files.byIndex[index]
	if f == nil {
		return Stamp{}, false
	}
	r := f.record()
	return r.Stamp, r.State.whole()
}

// DeferredLoss returns the loss because of which Open has skipped some wanted files, or nil. Open
// does that so that other files can be fetched first. Once those are complete, the next
// Open fails with this loss.
func (s *Files) DeferredLoss() *LossError { return s.deferredLoss }

// ReadAt fills p from offset. Padding reads as zeros. It fails rather than return what
// another program has written over a committed piece.
func (s *Files) ReadAt(p []byte, offset int64) error {
	if err := s.begin(offset, int64(len(p))); err != nil {
		return err
	}
	defer s.using.RUnlock()
	s.at.activate()
	return s.reader.readAt(p, offset)
}

// WriteAt writes blocks one after another from offset, and drops what falls on padding.
// The blocks need not be verified, but must belong to pieces that are not committed.
// The caller keeps them.
func (s *Files) WriteAt(blocks [][]byte, offset int64) error {
	var size int64
	for _, b := range blocks {
		size += int64(len(b))
	}
	if err := s.begin(offset, size); err != nil {
		return err
	}
	defer s.using.RUnlock()
	s.at.activate()
	return s.writer.writeAt(blocks, offset, size)
}

// Commit records that a piece is verified and written. The wanted files that this completes
// have their final names when it returns. Once every piece's Commit has returned, the
// staging folder is gone, unless it holds part of a skipped file.
func (s *Files) Commit(piece int) error {
	if piece < 0 || piece >= s.files.Pieces() {
		return fmt.Errorf("piece %d is not among the torrent's %d", piece, s.files.Pieces())
	}
	if err := s.begin(0, 0); err != nil {
		return err
	}
	defer s.using.RUnlock()
	s.progress.commit(piece)
	return s.finisher.finishReady(context.Background(), s.files.filesIn(piece))
}

// Record returns what is committed. With flush it first writes those pieces to the disk,
// so that the record is also true after a power cut.
func (s *Files) Record(flush bool) (*Record, error) {
	if err := s.begin(0, 0); err != nil {
		return nil, err
	}
	defer s.using.RUnlock()
	r := &Record{Pieces: bitset.New(s.files.Pieces()), Files: make(FileRecords, len(s.files.byIndex)), Staging: s.at.staging.MadeAt(), Placement: s.at.placement}
	// The pieces are noted before the files are flushed, so that the flush covers all of them.
	for piece, committed := range s.progress.have() {
		if committed {
			r.Pieces.Add(piece)
		}
	}
	for _, f := range s.files.byIndex {
		if f == nil {
			continue
		}
		r.Files[f.index] = f.record()
		if flush {
			if err := s.writer.flush(f); err != nil {
				return nil, err
			}
		}
	}
	return r, nil
}

// Deselect skips files, and returns the pieces that are then no longer wanted.
// One goroutine at a time may call Select or Deselect.
func (s *Files) Deselect(indexes []int) (pieces []int, err error) {
	if err := s.begin(0, 0); err != nil {
		return nil, err
	}
	defer s.using.RUnlock()
	files := s.progress.filesWhere(indexes, false)
	for _, f := range files {
		s.progress.setSkipped(f, true)
		f.room.release()
	}
	return s.progress.piecesWhere(files, true), cmp.Or(s.finisher.completeIfDone(), s.at.idleLockUnlessActive())
}

// ErrReopen says that a file cannot be selected without a check of what is under its name. Only
// Open makes that check, so the caller must close the content and open it again.
var ErrReopen = errors.New("the files must be opened again")

// Select makes skipped files wanted again, and returns their pieces. If it fails with
// ErrReopen or for lack of room, it has changed nothing.
// One goroutine at a time may call Select or Deselect.
func (s *Files) Select(ctx context.Context, indexes []int) (pieces []int, err error) {
	if err := s.begin(0, 0); err != nil {
		return nil, err
	}
	defer s.using.RUnlock()
	files := s.progress.filesWhere(indexes, true)
	toFetch := slices.DeleteFunc(slices.Clone(files), func(f *file) bool { return f.size == 0 || f.isFinished() })
	if slices.ContainsFunc(files, func(f *file) bool { return needsCheck(s.at, f) }) {
		return nil, ErrReopen
	}
	if err := s.at.placement.checkMounts(); err != nil {
		return nil, err
	}
	if err := reserveRoom(s.at.root, toFetch, 0); err != nil {
		return nil, err
	}
	for _, f := range files {
		s.progress.setSkipped(f, false)
	}
	if len(toFetch) > 0 {
		err = s.at.makeRoot()
	}
	err = cmp.Or(err, s.finisher.finishReady(ctx, slices.Values(toFetch)), s.finisher.completeIfDone(), s.at.idleLockUnlessActive())
	return s.progress.piecesWhere(files, false), err
}

// needsCheck reports whether what is under the name of a skipped file differs from what we believe is there.
func needsCheck(at *location, f *file) bool {
	found, err := at.root.Stat(f.final)
	known := f.record()
	if !f.isFinished() {
		return known.State.whole() || !errors.Is(err, fs.ErrNotExist)
	}
	return err != nil || f.link == nil && (found.Size() != f.size || f.size > 0 && !known.Stamp.Matches(localfs.StampOf(found)))
}

// Suspects looks at the next n files at most, going on from where its last call ended. It
// returns how many it has looked at, and the whole files among them that are not as they were
// when last verified. One goroutine at a time may call it.
func (s *Files) Suspects(n int) (looked int, suspects []int) { return s.monitor.suspects(n) }

// WaitUntilQuiet takes note of the suspects' new stamps, and waits long enough for the write that
// caused them to have ended. If a suspect is gone or has another size, it fails at once
// with a *LossError.
func (s *Files) WaitUntilQuiet(ctx context.Context, suspects []int) error {
	return s.monitor.waitUntilQuiet(ctx, suspects)
}

// Recheck hashes the suspects, after that wait. Later records have the new stamps of those
// that are good. If one has other bytes, the error is a *LossError.
func (s *Files) Recheck(ctx context.Context, suspects []int) error {
	return s.monitor.recheck(ctx, suspects)
}

// CloseIdle closes the descriptors that are kept only for speed. A read or a write opens them again.
func (s *Files) CloseIdle() error {
	if err := s.begin(0, 0); err != nil {
		return err
	}
	defer s.using.RUnlock()
	return s.at.idle()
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
	for _, f := range s.files.withData {
		f.room.release()
	}
	return s.at.close()
}
