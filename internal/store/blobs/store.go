// Package blobs keeps blobs in a folder of bounded size, and evicts the least recently used.
//
// Each blob is one sparse file, which holds its description, a record for each piece, and its
// bytes. The file's time is the time of its last use, so there is no index to keep in step.
//
// Nothing is flushed to the disk. A piece's record is written after its bytes, which is enough
// when the process is killed. After a power cut the bytes may be missing all the same, so a piece
// is hashed against its record when it is first read.
package blobs

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/base/bytesize"
	"hither/internal/content"
)

var errClosed = fmt.Errorf("the store of blobs is closed: %w", fs.ErrClosed)

// Usage says how full a store is.
type Usage struct {
	Limit int64
	// Used counts every blob at its whole size, and the store's own records.
	Used      int64
	Blobs     int
	Evictions int64 // They are counted from when the store was opened.
}

// A Store is a folder of blobs. It is safe for concurrent use.
type Store struct {
	limit   int64
	evicted func(content.ID)
	log     *slog.Logger

	// unwritten is the bytes that pinned blobs still lack. The disk counts them as free.
	unwritten atomic.Int64

	// adding lets one caller at a time make room and add a blob. It is taken before mu, which is
	// not held while victims are deleted, since deleting a large file can take seconds.
	adding sync.Mutex
	folder *folder

	mu     sync.Mutex
	ledger ledger
	closed bool
}

// Open returns the store in dir, and evicts what does not fit in limit bytes. It creates nothing
// until the first blob is added. From then on, only one process at a time can have the store open.
//
// After Open has returned, evicted is called for each blob that is evicted or found to be lost,
// with no lock held. It may be nil.
func Open(dir string, limit int64, evicted func(content.ID), log *slog.Logger) (*Store, error) {
	if limit <= 0 {
		return nil, fmt.Errorf("a store of %s can hold nothing; give it a size such as 20GiB", bytesize.Format(limit))
	}
	if evicted == nil {
		evicted = func(content.ID) {}
	}
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	s := &Store{limit: limit, evicted: evicted, log: log, folder: newFolder(dir)}
	s.ledger.items = map[content.ID]*item{}
	exists, err := s.folder.exists()
	if err == nil && exists {
		err = s.load()
	}
	if err != nil {
		return nil, errors.Join(err, s.folder.close())
	}
	return s, nil
}

// load locks the folder, lists its blobs, and trims them to the limit.
func (s *Store) load() error {
	if err := s.folder.claim(); err != nil {
		return err
	}
	found, err := s.folder.list()
	if err != nil {
		return errors.Join(err, s.folder.unlock())
	}
	s.mu.Lock()
	for _, it := range found {
		if s.ledger.items[it.id] == nil {
			s.ledger.add(it)
		}
	}
	s.ledger.overhead = s.folder.overhead()
	victims := s.ledger.evict(s.ledger.used()-s.limit, 0)
	s.mu.Unlock()
	return s.delete(victims)
}

// Acquire opens a blob, or adds it with no pieces, and keeps it from eviction until the entry is
// released. A new blob takes its whole size at once, and evicts others to make room. If that would
// not be enough, nothing is evicted and the error is a [*RoomError]. The name is for people to read.
func (s *Store) Acquire(blob content.Blob, name string) (*Entry, error) {
	if blob.Size < 0 || blob.Size > content.MaxBlobSize {
		return nil, fmt.Errorf("cannot store a blob of %d bytes; the largest has %s", blob.Size, bytesize.Format(content.MaxBlobSize))
	}
	e, lost, err := s.pin(blob.ID)
	if lost {
		s.evicted(blob.ID)
	}
	if e == nil && err == nil {
		var victims []*item
		e, victims, err = s.add(header{blob: blob, name: shorten(name)})
		for _, victim := range victims {
			s.evicted(victim.id)
		}
	}
	if err != nil {
		return nil, err
	}
	if e.blob != blob {
		e.Release()
		return nil, fmt.Errorf("the store has the blob %s with another size or digest", blob.ID)
	}
	return e, nil
}

// AcquireExisting is like Acquire, but adds nothing. It reports false if the store lacks the blob.
func (s *Store) AcquireExisting(id content.ID) (*Entry, bool) {
	e, lost, err := s.pin(id)
	if lost {
		s.evicted(id)
	}
	if err != nil && !errors.Is(err, errClosed) {
		s.log.Warn("cannot open a stored blob", "blob", id, "error", err)
	}
	return e, e != nil
}

// pin counts one more user of a blob. It returns no entry if the store lacks the blob, or has just
// found it to be lost.
func (s *Store) pin(id content.ID) (e *Entry, lost bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, false, errClosed
	}
	it := s.ledger.items[id]
	if it == nil {
		return nil, false, nil
	}
	if it.entry == nil {
		e, err = loadEntry(s, id)
		if errors.Is(err, errBadFile) {
			s.log.Warn("a stored blob is damaged or gone, and will be fetched again when it is wanted", "blob", id)
			s.ledger.remove(it)
			return nil, true, s.folder.remove(id)
		}
		if err != nil {
			return nil, false, err
		}
		s.ledger.pin(it, e)
	}
	it.users++
	s.folder.touch(id, s.ledger.tick())
	return it.entry, false, nil
}

// add makes room for a new blob and creates its file. It returns what it evicted, even with an error.
func (s *Store) add(h header) (e *Entry, victims []*item, err error) {
	s.adding.Lock()
	defer s.adding.Unlock()
	if s.closed {
		return nil, nil, errClosed
	}
	if !s.folder.claimed() {
		if err := s.load(); err != nil {
			return nil, nil, err
		}
	}
	// Another caller may have added the blob while this one waited.
	e, _, err = s.pin(h.blob.ID)
	if e != nil || err != nil {
		return e, nil, err
	}

	it := &item{id: h.blob.ID, charge: s.folder.charge(fileSize(h.blob))}
	victims, err = s.makeRoom(h.blob.Size, it.charge)
	if err == nil {
		err = s.delete(victims)
	}
	if err == nil {
		err = s.folder.create(h)
	}
	if err != nil {
		return nil, victims, err
	}

	e = newEntry(s, h)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ledger.add(it)
	s.ledger.pin(it, e)
	it.users++
	s.folder.touch(it.id, s.ledger.tick())
	return e, victims, nil
}

// makeRoom takes out of the ledger the blobs that must go, so that charge more bytes fit both
// within the limit and on the disk.
func (s *Store) makeRoom(size, charge int64) ([]*item, error) {
	overhead, free := s.folder.overhead(), s.folder.free()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ledger.overhead = overhead
	overLimit := s.ledger.used() + charge - s.limit
	overDisk := charge + s.unwritten.Load() - free
	refusal := &RoomError{Dir: s.folder.dir, Size: size, Limit: s.limit}
	switch {
	case overhead+charge > s.limit:
		refusal.Cause = TooLarge
	case overLimit > s.ledger.idleCharge:
		refusal.Cause = InUse
	case overDisk > s.ledger.idleOnDisk:
		refusal.Cause = DiskFull
	default:
		return s.ledger.evict(overLimit, overDisk), nil
	}
	return nil, refusal
}

// delete removes the files of evicted blobs. A file that stays still counts towards the limit.
func (s *Store) delete(victims []*item) (err error) {
	for _, victim := range victims {
		failure := s.folder.remove(victim.id)
		if failure != nil {
			err = failure
			s.mu.Lock()
			s.ledger.add(victim)
			s.mu.Unlock()
		}
	}
	return err
}

// release counts one user fewer. A blob was last used when its last user left.
func (s *Store) release(e *Entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	it := s.ledger.items[e.blob.ID]
	if s.closed || it == nil || it.entry != e {
		return
	}
	it.users--
	if it.users > 0 {
		return
	}
	if err := e.close(); err != nil {
		s.log.Warn("cannot close a stored blob", "blob", it.id, "error", err)
	}
	s.folder.touch(it.id, s.ledger.tick())
	s.ledger.unpin(it, s.folder.onDisk(it.id))
}

// IDs returns the blobs in the store, whole or not, in no order.
func (s *Store) IDs() []content.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.ledger.items))
}

// Usage says how full the store is.
func (s *Store) Usage() Usage {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Usage{Limit: s.limit, Used: s.ledger.used(), Blobs: len(s.ledger.items), Evictions: s.ledger.evictions}
}

// Close lets another process open the store. Entries that have not been released stop working.
func (s *Store) Close() (err error) {
	s.adding.Lock()
	defer s.adding.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	for it := range s.ledger.pinned.all() {
		err = errors.Join(err, it.entry.close())
		s.folder.touch(it.id, s.ledger.tick())
	}
	return errors.Join(err, s.folder.close())
}
