package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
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
	m := &mover{root: s.root}
	defer m.close()
	for sp := range s.spans(off, n) {
		if err := s.finishIfWhole(sp.file, m); err != nil {
			return err
		}
	}
	return nil
}

// finishIfWhole gives f its final name if it is wanted and lacks no piece, and
// completes the download if f is the last.
func (s *Files) finishIfWhole(f *file, m *mover) error {
	s.mu.Lock()
	whole := f.missing == 0
	s.mu.Unlock()
	if !whole || f.skipped {
		return nil
	}
	f.finishing.Lock()
	defer f.finishing.Unlock()
	if f.finished {
		return nil
	}
	if err := s.finish(f, m); err != nil {
		return s.explainLoss(f, err)
	}
	s.mu.Lock()
	s.unfinished--
	last := s.unfinished == 0
	s.mu.Unlock()
	if last {
		return s.complete()
	}
	return nil
}

func (s *Files) finish(f *file, m *mover) error {
	if err := s.handles.use(f.staged, f.seal); err != nil {
		return failure("write", s.display(f.final), err)
	}
	return s.install(f, func() error {
		return s.takeFinalName(f, m, func() error { return m.rename(f.staged, f.final) })
	}, func() error {
		return s.takeFinalName(f, m, func() error { return s.root.Remove(f.staged) })
	})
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

// takeFinalName switches f to its final name, provided that move succeeds.
func (s *Files) takeFinalName(f *file, m *mover, move func() error) error {
	f.naming.Lock()
	defer f.naming.Unlock()
	if err := s.handles.forget(f.staged); err != nil {
		return err
	}
	if err := move(); err != nil {
		return err
	}
	f.finished, f.stamp = true, m.stamp(f.final)
	return nil
}

// complete makes what no piece covers, and removes the staging folder unless
// skipped files need it.
func (s *Files) complete() error {
	for _, f := range s.empties {
		if f.skipped {
			continue
		}
		if f.link != nil {
			s.makeLink(f)
		} else if err := s.makeEmpty(f); err != nil {
			return err
		}
	}
	if s.staging == nil {
		return nil
	}
	if slices.ContainsFunc(s.files, func(f *file) bool { return f.skipped && !f.finished }) {
		if empty, err := s.staging.empty(); !empty {
			return err
		}
	}
	staging := s.staging
	s.staging = nil
	for _, f := range s.files {
		if err := s.handles.forget(f.staged); err != nil {
			return cmp.Or(err, staging.close())
		}
	}
	return staging.remove()
}

func (s *Files) makeEmpty(f *file) error {
	mode := fs.FileMode(0o666)
	if f.executable {
		mode = withExecute(mode)
	}
	return s.install(f, func() error {
		made, err := s.root.OpenFile(f.final, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		return made.Close()
	}, func() error { return nil })
}

// makeLink makes the symbolic link f, or tells the user why not. A link holds
// no content, so the download succeeds either way.
func (s *Files) makeLink(f *file) {
	if err := s.link(f); err != nil {
		s.notify(fmt.Sprintf("skipped the link %s: %v", s.display(f.final), cause(err)))
	}
}

func (s *Files) link(f *file) error {
	target := s.tree.find(f.link)
	if target == nil || target == f.node {
		return errors.New("it points to nothing in the torrent")
	}
	relative, err := filepath.Rel(filepath.Dir(f.final), target.path())
	if err != nil {
		return err
	}
	if existing, err := s.root.Readlink(f.final); err == nil && existing == relative {
		return nil
	}
	if err := s.root.MkdirAll(filepath.Dir(f.final), 0o777); err != nil {
		return err
	}
	return s.root.Symlink(relative, f.final)
}
