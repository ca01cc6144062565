package blobs

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"sync"
	"syscall"

	"hither/internal/store/localfs"
)

var (
	// ErrDamaged says that a committed piece no longer matches its vouch. It has been dropped.
	ErrDamaged = errors.New("a stored piece is damaged")
	// ErrNotCommitted says that a piece has not been committed, or has been dropped since.
	ErrNotCommitted = errors.New("the piece is not in the store")
)

// hashChunk is how much of a piece is read at a time to check it. It stays in the processor's cache.
const hashChunk = 128 << 10

// A hasher is what the check of one piece needs.
type hasher struct {
	hash  hash.Hash
	sum   [sha256.Size]byte
	chunk [hashChunk]byte
}

var hashers = sync.Pool{New: func() any { return &hasher{hash: sha256.New()} }}

// ReadCommitted fills p from off. It fails with [ErrNotCommitted] if a piece is missing.
//
// A piece is checked against its vouch when it is first read, unless it was committed since the
// blob was opened or since Recheck. If it does not match, it is dropped and the error is [ErrDamaged].
func (e *Entry) ReadCommitted(p []byte, off int64) error { return e.read(p, off, e.readCommitted) }

// ReadAt is like ReadCommitted, but reads a piece that is not committed as it is.
func (e *Entry) ReadAt(p []byte, off int64) error { return e.read(p, off, e.readAny) }

// Recheck forgets which pieces have been checked.
func (e *Entry) Recheck() { e.round.Add(1) }

// read cuts a range at the ends of pieces, and calls readPiece for each part.
func (e *Entry) read(p []byte, off int64, readPiece func(piece int, p []byte, off int64) error) error {
	if err := e.checkRange(off, int64(len(p))); err != nil {
		return err
	}
	for len(p) > 0 {
		n := min(int64(len(p)), e.layout.PieceLength-off%e.layout.PieceLength)
		if err := readPiece(e.pieceAt(off), p[:n], off); err != nil {
			return err
		}
		p, off = p[n:], off+n
	}
	return nil
}

func (e *Entry) readAny(piece int, p []byte, off int64) error {
	err := e.readCommitted(piece, p, off)
	if !errors.Is(err, ErrNotCommitted) {
		return err
	}
	if err := e.readBytes(p, off); err != nil {
		return localfs.Failure("read", e.path, err)
	}
	return nil
}

func (e *Entry) readCommitted(piece int, p []byte, off int64) error {
	state := &e.pieces[piece]
	state.mu.RLock()
	committed := state.committed
	done := committed && state.checkedIn == e.round.Load() && e.readBytes(p, off) == nil
	state.mu.RUnlock()
	switch {
	case done:
		return nil
	case !committed:
		return ErrNotCommitted
	}
	return e.checkAndRead(piece, p, off)
}

// checkAndRead reads a piece that has not been checked, or whose read has just failed. Other
// readers of that piece wait, so it is hashed once.
func (e *Entry) checkAndRead(piece int, p []byte, off int64) (err error) {
	state := &e.pieces[piece]
	state.mu.Lock()
	defer state.mu.Unlock()
	if !state.committed {
		return ErrNotCommitted
	}
	round := e.round.Load()
	if state.checkedIn != round {
		err = e.check(piece)
	}
	if err == nil {
		state.checkedIn = round
		err = e.readBytes(p, off)
	}
	switch {
	case err == nil:
		return nil
	case !isDamage(err):
		return localfs.Failure("read", e.path, err)
	}
	e.store.log.Warn("a stored piece is damaged, and will be fetched again", "name", e.name, "piece", piece)
	// If the record stays on the disk, the next check finds the damage again.
	_ = e.dropLocked(piece)
	return fmt.Errorf("piece %d of %s: %w", piece, e.path, ErrDamaged)
}

// check hashes a piece, and returns ErrDamaged if it does not match its vouch.
func (e *Entry) check(piece int) error {
	h := hashers.Get().(*hasher)
	defer hashers.Put(h)
	h.hash.Reset()
	for off, left := e.layout.Piece(piece); left > 0; off, left = off+hashChunk, left-hashChunk {
		chunk := h.chunk[:min(left, hashChunk)]
		if err := e.readBytes(chunk, off); err != nil {
			return err
		}
		h.hash.Write(chunk)
	}
	if [sha256.Size]byte(h.hash.Sum(h.sum[:0])) != e.pieces[piece].vouch.Sum {
		return ErrDamaged
	}
	return nil
}

func (e *Entry) readBytes(p []byte, off int64) error {
	return e.use(func(f *os.File) error {
		_, err := f.ReadAt(p, e.start+off)
		return err
	})
}

// isDamage reports whether err says that bytes are lost, and not merely that they cannot be read now.
func isDamage(err error) bool {
	return errors.Is(err, ErrDamaged) || errors.Is(err, io.EOF) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EIO)
}
