package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// This file makes what no piece covers: empty files and symbolic links.

func (s *Files) makeEmpties(files []*file) error {
	if len(files) == 0 {
		return nil
	}
	if err := s.unlessAway(nil); err != nil {
		return err
	}
	if err := s.makeFolder(); err != nil {
		return err
	}
	m := &mover{root: s.root}
	defer m.close()
	for _, f := range files {
		if err := s.makeEmpty(f, m); err != nil && f.link == nil {
			return err
		} else if err != nil { // A link holds no content, so the download succeeds without it.
			s.notify(fmt.Sprintf("skipped the link %s: %v", s.display(f.final), cause(err)))
		}
	}
	return nil
}

func (s *Files) makeEmpty(f *file, m *mover) error {
	f.finishing.Lock()
	defer f.finishing.Unlock()
	switch {
	case f.finished:
		return nil
	case f.link != nil:
		return s.takeFinalName(f, made, m, func() error { return s.makeLink(f) })
	}
	mode := fs.FileMode(0o666)
	if f.executable {
		mode = withExecute(mode)
	}
	create := func() error {
		created, err := s.root.OpenFile(f.final, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		return created.Close()
	}
	return s.install(f,
		func() error { return s.takeFinalName(f, made, m, create) },
		func() error { return s.takeFinalName(f, takenOver, m, func() error { return nil }) })
}

// linkTarget returns what the link f is to hold.
func (s *Files) linkTarget(f *file) (string, error) {
	target := s.tree.find(f.link)
	if target == nil || target == f.node {
		return "", errors.New("it points to nothing in the torrent")
	}
	// The folder above a linked one is not the torrent's.
	if linked := s.root.linkAbove(f.final); linked != "" && !isBelow(target.path(), linked) {
		return "", fmt.Errorf("it would lead out of the linked folder %s", s.display(linked))
	}
	return filepath.Rel(filepath.Dir(f.final), target.path())
}

// isLinked reports whether the link under f's name is the one that the torrent has.
func (s *Files) isLinked(f *file) bool {
	target, err := s.linkTarget(f)
	existing, readErr := within(s.root, f.final, (*root).Readlink)
	return err == nil && readErr == nil && existing == target
}

func (s *Files) makeLink(f *file) error {
	target, err := s.linkTarget(f)
	if err != nil || s.isLinked(f) {
		return err
	}
	if err := s.root.MkdirAll(filepath.Dir(f.final)); err != nil {
		return err
	}
	return s.root.change(f.final, func(r *root, name string) error { return r.Symlink(target, name) })
}
