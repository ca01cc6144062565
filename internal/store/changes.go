package store

import (
	"errors"
	"io/fs"
	"os"
	"sync"

	"hither/internal/core/bitset"
	"hither/internal/wire/metainfo"
)

// This file notices what others do to the files while they are in use.

var (
	errChanged = errors.New("it changed while in use; run again when nothing else writes to it")
	errUnmade  = errors.New("its unfinished copy was deleted or cut short; run again to fetch what was lost")
)

// A recheck is the pieces of a whole file that have been hashed since its time changed.
type recheck struct {
	sync.Mutex
	stamp Stamp
	good  bitset.Set // counted from the file's first piece
}

// confirm fails unless what has just been read of a whole file was the torrent's. A new
// time need not mean new bytes, so each piece is then hashed again as it is first read.
func (s *Files) confirm(sp span, stamp Stamp) error {
	f := sp.file
	if stamp == f.stamp {
		return nil
	}
	r := &f.recheck
	r.Lock()
	defer r.Unlock()
	first, end := s.piecesOf(f)
	if stamp != r.stamp {
		r.stamp, r.good = stamp, bitset.New(end-first)
	}
	off := f.offset + sp.at
	for piece := int(off / s.pieceLength); int64(piece)*s.pieceLength < off+sp.size; piece++ {
		if r.good.Has(piece - first) {
			continue
		}
		if good, err := s.intact(piece); err != nil {
			return err
		} else if !good {
			return failure("read", s.display(f.final), errChanged)
		}
		r.good.Add(piece - first)
	}
	return nil
}

// intact hashes a committed piece.
func (s *Files) intact(piece int) (bool, error) {
	var hash metainfo.Hasher
	hash.Reset(s.info.Shape(piece))
	off, n := s.piece(piece)
	buf := make([]byte, min(n, chunkSize))
	for end := off + n; off < end; off += int64(len(buf)) {
		buf = buf[:min(end-off, int64(len(buf)))]
		if err := s.read(buf, off, func(span, Stamp) error { return nil }); err != nil {
			return false, err
		}
		hash.Add(buf)
	}
	return s.info.Matches(piece, hash.Sum())
}

// checkReach fails if the staged copy of f has lost bytes. A later write would fill
// the gap with zeros, and the file would pass for whole.
func (f *file) checkReach(staged *os.File) error {
	reach := f.reach.Load()
	if reach == 0 {
		return nil
	}
	found, err := staged.Stat()
	if err == nil && found.Size() < reach {
		return errUnmade
	}
	return err
}

// reached notes that sp has been written to the staged copy of its file.
func (sp span) reached() {
	for reach := &sp.file.reach; ; {
		if was := reach.Load(); was >= sp.at+sp.size || reach.CompareAndSwap(was, sp.at+sp.size) {
			return
		}
	}
}

// explainLoss replaces the error of a step that found the staged copy of f gone.
func (s *Files) explainLoss(f *file, err error) error {
	if errors.Is(err, fs.ErrNotExist) && s.root.stamp(f.staged) == 0 {
		return failure("write", s.display(f.final), errUnmade)
	}
	return err
}
