package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
)

// install runs create, which makes f under its final name and fails if that name
// is taken. An identical file there is left alone, and adopt runs instead. A different
// one is moved aside, unless it is another torrent's, or the user's edit of this one's.
func (s *Files) install(f *file, create, adopt func() error) error {
	err := create()
	if errors.Is(err, fs.ErrNotExist) {
		if err = s.root.MkdirAll(filepath.Dir(f.final)); err == nil {
			err = create()
		}
	}
	if errors.Is(err, fs.ErrExist) {
		same, sameErr := s.holdsSame(f)
		switch {
		case sameErr != nil:
			return sameErr
		case same:
			err = adopt()
		case f.state.owned():
			return s.loss(f)
		default:
			if err := s.conflictOver(f); err != nil {
				return err
			}
			if err := s.moveAside(f); err != nil {
				return failure("move aside", s.display(f.final), err)
			}
			err = create()
		}
	}
	if err != nil {
		return failure("create", s.display(f.final), err)
	}
	return nil
}

// holdsSame reports whether the file under f's final name equals the staged one.
func (s *Files) holdsSame(f *file) (bool, error) {
	// The file may have been replaced since Open read it.
	if err := s.handles.forget(f.final); err != nil {
		return false, err
	}
	found, err := s.regularFile(f.final)
	if found == nil {
		return false, err
	}
	size := found.Size()
	if size != f.size || size == 0 {
		return size == f.size, nil
	}
	errDiffers := errors.New("differs")
	ours, theirs := make([]byte, min(size, chunkSize)), make([]byte, min(size, chunkSize))
	err = s.handles.use(f.staged, func(staged *os.File) error {
		return s.handles.use(f.final, func(final *os.File) error {
			return readChunks(staged, 0, size, ours, func(chunk []byte, at int64) error {
				_, err := final.ReadAt(theirs[:len(chunk)], at)
				if err == nil && !bytes.Equal(chunk, theirs[:len(chunk)]) {
					return errDiffers
				}
				return err
			})
		})
	})
	if err != nil && !errors.Is(err, errDiffers) {
		return false, failure("read", s.display(f.final), err)
	}
	return err == nil, nil
}

// moveAside renames what holds f's final name to the first of name.old,
// name.old.2 and so on that neither the folder nor the torrent has.
func (s *Files) moveAside(f *file) error {
	if err := s.handles.forget(f.final); err != nil {
		return err
	}
	for n, suffix := 1, ".old"; ; n, suffix = n+1, ".old."+strconv.Itoa(n+1) {
		aside := node{parent: f.node.parent, name: suffixed(f.node.name, suffix)}
		if s.tree.taken(aside.parent, aside.name) {
			continue
		}
		err := renameNoReplace(s.root, f.final, aside.path())
		if err == nil {
			s.notify(fmt.Sprintf("%s differs from the torrent's file; moved it to %s", s.display(f.final), aside.name))
		}
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
}

// renameNoReplace renames from, or fails with fs.ErrExist if to is taken.
func renameNoReplace(root *folder, from, to string) error {
	m := &mover{root: root}
	defer m.close()
	return m.rename(from, to)
}

// renameByLink renames without replacing where the system has no call for that.
// On a file system without hard links, it can only look first.
func renameByLink(root *folder, from, to string) error {
	// This lookup also fails if a link that is not to be followed stands above the new name.
	if _, err := root.Lstat(to); err == nil {
		return fs.ErrExist
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	err := os.Link(root.absolute(from), root.absolute(to))
	if err == nil {
		return root.Remove(from)
	} else if errors.Is(err, fs.ErrExist) {
		return err
	}
	return os.Rename(root.absolute(from), root.absolute(to))
}
