package store

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"slices"
)

// syncSize is the size from which a file is flushed before it takes its final
// name. Below it the wait for the disk would outweigh the download, and the next
// Open repairs whatever a power cut tears.
const syncSize = 8 << 20

// Commit records that piece is verified and written. Wanted files that it makes
// whole have their final names when it returns. Once every piece's Commit has
// returned, the staging folder is gone, unless it holds part of a skipped file.
func (s *Files) Commit(piece int) error {
	if piece < 0 || piece >= s.pieces() {
		return fmt.Errorf("piece %d is not among the torrent's %d", piece, s.pieces())
	}
	off, n := s.piece(piece)
	if err := s.begin(off, n); err != nil {
		return err
	}
	defer s.using.RUnlock()
	s.mu.Lock()
	if !s.committed[piece] {
		s.committed[piece] = true
		for sp := range s.spans(off, n) {
			sp.file.missing--
		}
	}
	s.mu.Unlock()
	return s.finishWhole(context.Background(), func(yield func(*file) bool) {
		for sp := range s.spans(off, n) {
			if !yield(sp.file) {
				return
			}
		}
	})
}

// finishWhole gives their final names to those files that are wanted and lack no piece,
// and completes the download with the last.
func (s *Files) finishWhole(ctx context.Context, files iter.Seq[*file]) error {
	m := &mover{root: s.root}
	defer m.close()
	for f := range files {
		last, err := s.finishIfWhole(f, m)
		if err != nil {
			return s.writeFailure(f, err)
		} else if last {
			err = s.complete()
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func (s *Files) finishIfWhole(f *file, m *mover) (last bool, err error) {
	f.finishing.Lock()
	defer f.finishing.Unlock()
	s.mu.Lock()
	due := f.missing == 0 && !f.skipped && !f.finished
	s.mu.Unlock()
	if !due {
		return false, nil
	}
	if err := s.finish(f, m); err != nil {
		return false, err
	}
	f.releaseRoom()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.notWhole--
	s.unfinished--
	return s.unfinished == 0, nil
}

func (s *Files) finish(f *file, m *mover) error {
	if err := s.holdStaging(f); err != nil {
		return err
	}
	err := s.withCopy(f, func(c openCopy) error {
		if err := s.confirm(c, 0, f.size, nil); err != nil {
			return err
		}
		if err := f.seal(c.handle.File); err != nil {
			return failure("write", s.display(f.final), err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	removeStaged := func() error { return s.root.Remove(f.staged) }
	return s.install(f, func() error {
		err := s.takeFinalName(f, made, m, func() error { return m.rename(f.staged, f.final) })
		if !isCrossDevice(err) {
			return err
		}
		draft := s.draftName(f)
		if err = s.copyIn(context.Background(), s.root.absolute(f.staged), draft); err == nil {
			err = s.takeFinalName(f, made, m, func() error { return m.rename(draft, f.final) })
		}
		if err != nil {
			_ = s.root.Remove(draft) // It may not have been made.
			return err
		}
		return removeStaged()
	}, func() error { return s.takeFinalName(f, takenOver, m, removeStaged) })
}

// seal readies the staged copy of f for its final name.
func (f *file) seal(staged *os.File) error {
	found, err := staged.Stat()
	if err != nil {
		return err
	}
	if found.Size() < f.size {
		return errUnmade
	}
	if found.Size() > f.size {
		if err := staged.Truncate(f.size); err != nil {
			return err
		}
	}
	if f.executable {
		// File systems that have no modes refuse this, and the file is good without.
		_ = staged.Chmod(withExecute(found.Mode()))
	}
	if f.size >= syncSize {
		return staged.Sync()
	}
	return nil
}

// withExecute lets whoever may read a file also run it.
func withExecute(mode fs.FileMode) fs.FileMode { return mode | mode&0o444>>2 }

// takeFinalName switches f to its final name, provided that move succeeds. A file that
// was the torrent's before keeps its state.
func (s *Files) takeFinalName(f *file, state FileState, m *mover, move func() error) error {
	f.naming.Lock()
	defer f.naming.Unlock()
	if err := s.handles.forget(f.staged); err != nil {
		return err
	}
	if err := move(); err != nil {
		return err
	}
	if f.finished = true; !f.state.owned() {
		f.state = state
	}
	f.watch.trust(m.stamp(f.final))
	return nil
}

func (s *Files) completeIfDone() error {
	if !s.Complete() {
		return nil
	}
	return s.complete()
}

// complete makes what no piece covers, and removes the staging folder unless
// skipped files need it.
func (s *Files) complete() error {
	s.completing.Lock()
	defer s.completing.Unlock()
	s.mu.Lock()
	toMake, allWhole := slices.DeleteFunc(s.toMake, func(f *file) bool { return f.skipped }), s.notWhole == 0
	s.toMake = nil
	s.mu.Unlock()
	if err := s.makeEmpties(toMake); err != nil {
		return err
	}
	if !allWhole {
		return s.staging.removeIfEmpty()
	}
	if !s.staging.isUsed() {
		return nil
	}
	for _, f := range s.files {
		if err := s.handles.forget(f.staged); err != nil {
			return err
		}
	}
	return s.staging.remove()
}
