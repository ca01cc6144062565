package engine

import "sync/atomic"

// This file closes the files of idle torrents, since thousands may be running.

// A trackedStorage notes that it has been used, and so may hold files open. Cursors, proofs,
// writers and the disk all use it from goroutines of their own.
type trackedStorage struct {
	Storage
	used atomic.Bool     // since it last rested
	wake chan<- struct{} // told of the first use after a rest
}

func track(storage Storage, wake chan<- struct{}) *trackedStorage {
	s := &trackedStorage{Storage: storage, wake: wake}
	s.used.Store(true) // It has been used to check the content.
	return s
}

func (s *trackedStorage) ReadAt(p []byte, off int64) error {
	defer s.markUsed()
	return s.Storage.ReadAt(p, off)
}

func (s *trackedStorage) WriteAt(blocks [][]byte, off int64) error {
	defer s.markUsed()
	return s.Storage.WriteAt(blocks, off)
}

func (s *trackedStorage) Commit(piece int) error {
	defer s.markUsed()
	return s.Storage.Commit(piece)
}

// markUsed is called when a use ends, so that a rest in the middle of one is followed by another.
func (s *trackedStorage) markUsed() {
	if !s.used.Swap(true) {
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
}

// rest closes the files of a torrent that has no peer and no reader.
func (t *Torrent) rest() {
	if t.storage == nil || len(t.conns)+len(t.cursors) > 0 || !t.storage.used.Swap(false) {
		return
	}
	if err := t.storage.Rest(); err != nil {
		t.cancel(err)
	}
}
