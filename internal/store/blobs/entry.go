package blobs

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	"hither/internal/content"
	"hither/internal/store/localfs"
)

var errReleased = fmt.Errorf("the blob has been released: %w", fs.ErrClosed)

// An Entry is a blob that is in use, and so is not evicted. All users of a blob share one Entry,
// and each releases it once. It is safe for concurrent use.
type Entry struct {
	header
	store  *Store
	path   string
	layout content.Layout
	start  int64 // It is where the blob's bytes start in the file.

	// round counts calls of Recheck, from 1. A check holds for the round in which it began.
	round  atomic.Uint64
	closed atomic.Bool
	pieces []piece

	// mu orders the changes of the records and the seal. It is taken after a piece's lock.
	mu      sync.Mutex
	missing int64 // It is the size of the pieces that are not committed.
	sealed  bool
	scratch record
}

// A piece changes only under both its own lock and the entry's, so either is enough to read it.
// A reader of its bytes holds its lock, so they cannot be replaced during the read.
type piece struct {
	mu        sync.RWMutex
	committed bool
	vouch     content.Vouch
	checkedIn uint64 // It is the round of the last check. Only the piece's lock guards it.
}

func newEntry(s *Store, h header) *Entry {
	e := &Entry{header: h, store: s, path: s.folder.path(h.blob.ID), layout: h.blob.Layout()}
	e.pieces = make([]piece, e.layout.Pieces())
	e.start = bytesOffset(len(e.pieces))
	e.round.Store(1)
	e.addMissing(h.blob.Size)
	return e
}

// loadEntry reads a blob's header and records. It fails with errBadFile if the blob is lost.
func loadEntry(s *Store, id content.ID) (*Entry, error) {
	path := s.folder.path(id)
	h, records, err := readRecords(path)
	switch {
	case errors.Is(err, errBadFile), isDamage(err), err == nil && h.blob.ID != id:
		return nil, errBadFile
	case err != nil:
		return nil, localfs.Failure("read", path, err)
	}
	e := newEntry(s, h)
	for i := range e.pieces {
		vouch, ok := (*record)(records[recordOffset(i)-sealOffset:]).decode(i)
		if ok {
			e.markCommitted(i, vouch)
		}
	}
	e.sealed = e.missing == 0 && [sha256.Size]byte(records) == sealOf(e.pieces)
	return e, nil
}

// readRecords returns a file's header, and its seal followed by its records.
func readRecords(path string) (header, []byte, error) {
	file, err := localfs.OpenForReading(path)
	if err != nil {
		return header{}, nil, err
	}
	defer file.Close()
	found, err := file.Stat()
	if err != nil {
		return header{}, nil, err
	}
	var encoded [headerSize]byte
	if _, err := file.ReadAt(encoded[:], 0); err != nil {
		return header{}, nil, err
	}
	h, err := decodeHeader(&encoded)
	if err != nil || found.Size() != fileSize(h.blob) {
		return header{}, nil, errBadFile
	}
	records := make([]byte, found.Size()-h.blob.Size-sealOffset)
	_, err = file.ReadAt(records, sealOffset)
	return h, records, err
}

// Blob returns what the entry holds.
func (e *Entry) Blob() content.Blob { return e.blob }

// Name returns the name with which the blob was first acquired.
func (e *Entry) Name() string { return e.name }

// Release ends one use. After the last, the blob may be evicted and the entry stops working.
func (e *Entry) Release() { e.store.release(e) }

// CloseIdle closes the blob's file. The next read or write opens it again.
func (e *Entry) CloseIdle() error {
	if err := e.store.folder.files.Forget(e.path); err != nil {
		return localfs.Failure("write", e.path, err)
	}
	return nil
}

func (e *Entry) close() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.store.unwritten.Add(-e.missing)
	e.closed.Store(true)
	return e.CloseIdle()
}

// Have reports for each piece whether it is committed.
func (e *Entry) Have() []bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	have := make([]bool, len(e.pieces))
	for i := range e.pieces {
		have[i] = e.pieces[i].committed
	}
	return have
}

// Vouch returns the vouch of a committed piece.
func (e *Entry) Vouch(piece int) (content.Vouch, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if piece < 0 || piece >= len(e.pieces) || !e.pieces[piece].committed {
		return content.Vouch{}, false
	}
	return e.pieces[piece].vouch, true
}

// WriteAt writes blocks one after another from off. It may change the list, but not the bytes.
// A committed piece that it writes to is dropped first.
func (e *Entry) WriteAt(blocks [][]byte, off int64) error {
	var size int64
	for _, block := range blocks {
		size += int64(len(block))
	}
	if err := e.checkRange(off, size); err != nil || size == 0 {
		return err
	}
	for i := e.pieceAt(off); i <= e.pieceAt(off+size-1); i++ {
		if err := e.drop(i); err != nil {
			return err
		}
	}
	if err := e.use(func(f *os.File) error { return localfs.WriteBlocks(f, blocks, e.start+off) }); err != nil {
		return localfs.Failure("write", e.path, err)
	}
	return nil
}

// Commit records that a piece has been written, and that its bytes match v.
func (e *Entry) Commit(piece int, v content.Vouch) error {
	if piece < 0 || piece >= len(e.pieces) {
		return fmt.Errorf("the blob has no piece %d", piece)
	}
	p := &e.pieces[piece]
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.committed && p.vouch == v {
		return nil
	}
	if err := e.dropLocked(piece); err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.scratch.encode(piece, v)
	if err := e.writeScratch(recordOffset(piece)); err != nil {
		return err
	}
	e.markCommitted(piece, v)
	p.checkedIn = e.round.Load()
	return nil
}

func (e *Entry) markCommitted(piece int, v content.Vouch) {
	_, size := e.layout.Piece(piece)
	e.pieces[piece].committed, e.pieces[piece].vouch = true, v
	e.addMissing(-size)
}

func (e *Entry) addMissing(n int64) {
	e.missing += n
	if !e.closed.Load() {
		e.store.unwritten.Add(n)
	}
}

// Seal records that the whole blob has matched its checksum. It holds until a piece is dropped.
func (e *Entry) Seal() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.missing > 0 {
		return fmt.Errorf("cannot seal a blob that lacks %d bytes: %w", e.missing, ErrNotCommitted)
	}
	seal := sealOf(e.pieces)
	clear(e.scratch[:])
	copy(e.scratch[:], seal[:])
	if err := e.writeScratch(sealOffset); err != nil {
		return err
	}
	e.sealed = true
	return nil
}

// Sealed reports whether the blob is whole, and has matched its checksum with the vouches that it has now.
func (e *Entry) Sealed() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.sealed
}

// Clear drops every piece. They are dropped even if the disk fails to record it.
func (e *Entry) Clear() error {
	e.mu.Lock()
	first := e.unseal()
	e.mu.Unlock()
	for i := range e.pieces {
		if err := e.drop(i); first == nil {
			first = err
		}
	}
	return first
}

func (e *Entry) drop(piece int) error {
	e.pieces[piece].mu.Lock()
	defer e.pieces[piece].mu.Unlock()
	return e.dropLocked(piece)
}

// dropLocked takes back a piece, whose lock the caller holds.
func (e *Entry) dropLocked(piece int) error {
	p := &e.pieces[piece]
	if !p.committed {
		return nil
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	_, size := e.layout.Piece(piece)
	p.committed = false
	e.addMissing(size)
	err := e.unseal()
	clear(e.scratch[:])
	return errors.Join(err, e.writeScratch(recordOffset(piece)))
}

func (e *Entry) unseal() error {
	if !e.sealed {
		return nil
	}
	e.sealed = false
	clear(e.scratch[:])
	return e.writeScratch(sealOffset)
}

func (e *Entry) writeScratch(off int64) error {
	err := e.use(func(f *os.File) error {
		_, err := f.WriteAt(e.scratch[:], off)
		return err
	})
	if err != nil {
		return localfs.Failure("write", e.path, err)
	}
	return nil
}

// use calls do with the blob's file.
func (e *Entry) use(do func(*os.File) error) error {
	if e.closed.Load() {
		return errReleased
	}
	return e.store.folder.files.Use(e.path, do)
}

func (e *Entry) pieceAt(off int64) int { return int(off / e.layout.PieceLength) }

func (e *Entry) checkRange(off, size int64) error {
	if off < 0 || off > e.blob.Size-size {
		return fmt.Errorf("%d bytes at %d lie outside a blob of %d: %w", size, off, e.blob.Size, io.ErrUnexpectedEOF)
	}
	return nil
}
