package store

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/wire/metainfo"
)

// This file notices what others do to the files while they are in use. A new stamp need not
// mean new bytes, so it only puts a file in doubt: each piece is hashed before it is next used.

// settleTime is how long a whole file must keep a new stamp before a good hash counts for
// later reads too. A write sets the stamp when it begins, and may not have ended yet.
const settleTime = time.Second

var (
	errChanged = errors.New("it changed while in use; run again when nothing else writes to it")
	errUnmade  = errors.New("its unfinished copy was deleted or cut short; run again to fetch what was lost")
	errSpoiled = errors.New("another program wrote to its unfinished copy; run again to fetch what was lost")
)

// A watch follows the copy of a file that is in use: the staged one, and later the whole one.
type watch struct {
	mu       sync.Mutex
	seen     Stamp  // the latest
	verified Stamp  // the latest with which all its committed pieces were known to be good
	doubt    *doubt // nil while those two are the same
	examined Stamp  // the latest with which all pieces that can be checked have been
	reach    int64  // the least size that the staged copy can have
}

// A doubt lasts from one change by someone else until the next, or until every piece has been hashed.
type doubt struct {
	since   time.Time
	cleared bitset.Set // counted from the file's first piece
	count   int
}

// trust starts over with a copy that is known to be good.
func (w *watch) trust(stamp Stamp) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.seen, w.verified, w.doubt = stamp, stamp, nil
}

// distrust is for a file that has changed although its stamp has not.
func (w *watch) distrust() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.verified, w.examined, w.doubt = Stamp{}, Stamp{}, &doubt{since: time.Now()}
}

// knows reports whether the file needs no hashing while it has that stamp.
func (w *watch) knows(now Stamp) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.verified.matches(now) || w.examined.matches(now)
}

// noteExamined ends a look at all pieces, unless the file has changed since it was in that doubt.
func (w *watch) noteExamined(d *doubt) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.doubt == d {
		w.examined = w.seen
	}
}

func (w *watch) verifiedStamp() Stamp {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.verified
}

// observe looks at an open copy, and returns the doubt that it is in, if any.
func (w *watch) observe(opened *os.File) (fs.FileInfo, *doubt, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	found, err := w.look(opened)
	return found, w.doubt, err
}

func (w *watch) look(opened *os.File) (fs.FileInfo, error) {
	found, err := opened.Stat()
	if err != nil {
		return nil, err
	}
	now := stampOf(found)
	if !w.seen.matches(now) {
		w.doubt = &doubt{since: time.Now()}
	}
	w.seen = now
	return found, nil
}

// write runs a write of ours to the staged copy, which ends at that offset. It refuses a copy
// that has lost bytes: the write would fill the gap with zeros, and the file would pass for whole.
// The lock also spares a second writer from spinning in the kernel, which takes one at a time.
func (w *watch) write(staged *os.File, end int64, write func() error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.reach > 0 {
		if found, err := w.look(staged); err != nil {
			return err
		} else if found.Size() < w.reach {
			return errUnmade
		}
	}
	err := write()
	if err == nil {
		w.reach = max(w.reach, end)
	}
	found, statErr := staged.Stat()
	if statErr != nil {
		return errors.Join(err, statErr)
	}
	if w.seen = stampOf(found); w.doubt == nil {
		w.verified = w.seen
	}
	return err
}

func (w *watch) isCleared(d *doubt, piece int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return d.cleared.Has(piece)
}

// clear notes that one of so many pieces has been found good, unless the file has changed again.
func (w *watch) clear(d *doubt, piece, pieces int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.doubt != d || d.cleared.Has(piece) {
		return
	}
	d.cleared.Add(piece)
	if d.count++; d.count == pieces {
		w.verified, w.doubt = w.seen, nil
	}
}

// An openCopy is a file together with the copy of it that is open.
type openCopy struct {
	file     *file
	handle   *handle
	finished bool
}

// confirm fails if a committed piece among the size bytes at that offset of a file has changed. If they have
// just been read, then read holds them, and those very bytes are what is hashed.
func (s *Files) confirm(c openCopy, at, size int64, read []byte) error {
	f := c.file
	_, d, err := f.watch.observe(c.handle.File)
	if err != nil {
		return s.readFailure(c, err)
	} else if d == nil {
		return nil
	}
	settled := !c.finished || time.Since(d.since) >= settleTime
	first, end := s.piecesOf(f)
	off := f.offset + at
	for piece := int(off / s.pieceLength); int64(piece)*s.pieceLength < off+size; piece++ {
		if f.watch.isCleared(d, piece-first) || !s.Has(piece) {
			continue
		}
		good, err := s.intact(piece, c, off, read)
		switch {
		case err != nil:
			return err
		case !good && c.finished:
			return s.lossInUse(f)
		case !good:
			s.forgetPieces(f)
			return failure("read", s.display(f.final), errSpoiled)
		case settled:
			f.watch.clear(d, piece-first, end-first)
		}
	}
	return nil
}

// intact hashes a piece. It takes the bytes at readAt from read, and the rest of c's file from c.
func (s *Files) intact(piece int, c openCopy, readAt int64, read []byte) (bool, error) {
	var hash metainfo.Hasher
	hash.Reset(s.info.Shape(piece))
	off, n := s.piece(piece)
	buf := make([]byte, min(n, chunkSize))
	for end := off + n; off < end; off += int64(len(buf)) {
		buf = buf[:min(end-off, int64(len(buf)))]
		err := s.eachSpan(buf, off, func(p []byte, sp span) error {
			if sp.file == c.file {
				return s.readUnconfirmed(c, p, sp.at)
			}
			return s.withCopy(sp.file, func(neighbour openCopy) error { return s.readUnconfirmed(neighbour, p, sp.at) })
		})
		if err != nil {
			return false, err
		}
		if from, to := max(off, readAt), min(off+int64(len(buf)), readAt+int64(len(read))); from < to {
			copy(buf[from-off:to-off], read[from-readAt:])
		}
		hash.Add(buf)
	}
	return s.info.Matches(piece, hash.Sum())
}

// forgetPieces takes back the pieces of a staged file, so that no record vouches for them.
func (s *Files) forgetPieces(f *file) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for piece, end := s.piecesOf(f); piece < end; piece++ {
		if s.committed[piece] {
			s.committed[piece] = false
			for sp := range s.spans(s.piece(piece)) {
				sp.file.missing++
			}
		}
	}
}

// Suspects looks up at most n whole files, going on from where the last call ended. It
// returns how many it has looked at, and those that are not as they were when last verified.
// One goroutine at a time may call it.
func (s *Files) Suspects(n int) (looked int, suspects []int) {
	for looked < min(n, len(s.byIndex)) {
		f := s.byIndex[s.nextLook]
		looked, s.nextLook = looked+1, (s.nextLook+1)%len(s.byIndex)
		if f == nil || f.link != nil || !f.isFinished() {
			continue
		}
		found, err := os.Stat(s.root.absolute(f.final))
		if err != nil || found.Size() != f.size || f.size > 0 && !f.watch.knows(stampOf(found)) {
			suspects = append(suspects, f.index)
		}
	}
	return looked, suspects
}

// Doubt puts suspects in doubt, and waits until their stamps have settled. If one is gone or
// has another size, it fails at once with a *LossError.
func (s *Files) Doubt(ctx context.Context, suspects []int) error {
	for _, index := range suspects {
		f := s.byIndex[index]
		if _, err := os.Stat(s.root.absolute(f.final)); err != nil { // Its folder may still be open, and have moved.
			return s.lossInUse(f)
		}
		if err := s.handles.forget(f.final); err != nil { // Another file may have taken its name.
			return err
		}
		err := s.withCopy(f, func(c openCopy) error {
			if found, _, err := f.watch.observe(c.handle.File); err != nil {
				return s.readFailure(c, err)
			} else if found.Size() != f.size {
				return s.lossInUse(f)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	select {
	case <-time.After(settleTime):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// Recheck hashes files that are in doubt. Later records have the new stamps of those that
// are good. If one has changed, the error is a *LossError.
func (s *Files) Recheck(ctx context.Context, suspects []int) error {
	for _, index := range suspects {
		f := s.byIndex[index]
		err := s.withCopy(f, func(c openCopy) error {
			_, d, err := f.watch.observe(c.handle.File)
			for at := int64(0); at < f.size && err == nil; at += s.pieceLength {
				err = cmp.Or(ctx.Err(), s.confirm(c, at, min(s.pieceLength, f.size-at), nil))
			}
			if err == nil && d != nil {
				f.watch.noteExamined(d)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}
