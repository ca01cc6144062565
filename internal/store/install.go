package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"hither/internal/store/folder"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
	"hither/internal/store/scan"
)

// An installer puts files under their final names. It never overwrites or deletes a file that it
// finds there, though it may rename one.
type installer struct {
	tree   *names.Tree
	at     *location
	access fileAccess
	rivals rivalFinder
	notify func(message string)
}

// installStaged moves the staged copy of f to its final name. The caller holds f.finishing.
func (in *installer) installStaged(f *file, m *folder.Mover) error {
	root := in.at.root
	removeStaged := func() error { return root.Remove(f.staged) }
	move := func() error {
		err := in.takeFinalName(f, made, m, func() error { return m.Rename(f.staged, f.final) })
		if !localfs.IsCrossDevice(err) {
			return err
		}
		draft := in.at.draftName(f)
		err = root.CopyIn(context.Background(), root.Absolute(f.staged), draft)
		if err == nil {
			err = in.takeFinalName(f, made, m, func() error { return m.Rename(draft, f.final) })
		}
		if err != nil {
			_ = root.Remove(draft) // It may not have been made.
			return err
		}
		return removeStaged()
	}
	return in.install(f, move, func() error { return in.takeFinalName(f, takenOver, m, removeStaged) })
}

// installEmpties makes empty files and symbolic links.
func (in *installer) installEmpties(files []*file) error {
	if len(files) == 0 {
		return nil
	}
	if err := in.at.placement.checkMounts(); err != nil {
		return err
	}
	if err := in.at.makeRoot(); err != nil {
		return err
	}
	m := folder.NewMover(in.at.root)
	defer m.Close()
	for _, f := range files {
		switch err := in.installEmpty(f, m); {
		case err == nil:
		case f.link == nil:
			return err
		default: // A link holds no content, so the download succeeds without it.
			in.notify(fmt.Sprintf("skipped the link %s: %v", in.at.root.Display(f.final), localfs.Cause(err)))
		}
	}
	return nil
}

func (in *installer) installEmpty(f *file, m *folder.Mover) error {
	f.finishing.Lock()
	defer f.finishing.Unlock()
	switch {
	case f.finished:
		return nil
	case f.link != nil:
		return in.takeFinalName(f, made, m, func() error { return makeLink(in.at.root, in.tree, f) })
	}
	mode := fs.FileMode(0o666)
	if f.executable {
		mode = withExecute(mode)
	}
	create := func() error {
		created, err := in.at.root.OpenFile(f.final, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		return created.Close()
	}
	return in.install(f,
		func() error { return in.takeFinalName(f, made, m, create) },
		func() error { return in.takeFinalName(f, takenOver, m, func() error { return nil }) })
}

// install runs create, which makes f under its final name and fails if that name is taken.
//
// If an identical file has the name, it is left alone, and takeOver runs instead. A different
// file is moved aside, unless it is another torrent's, or is the user's edit of this one's.
func (in *installer) install(f *file, create, takeOver func() error) error {
	err := create()
	if errors.Is(err, fs.ErrNotExist) {
		err = in.at.root.MkdirAll(filepath.Dir(f.final))
		if err == nil {
			err = create()
		}
	}
	if errors.Is(err, fs.ErrExist) {
		same, sameErr := in.finalEqualsStaged(f)
		switch {
		case sameErr != nil:
			return sameErr
		case same:
			err = takeOver()
		case f.state.owned():
			return in.access.loss(f)
		default:
			if err := in.rivals.conflictOver(f); err != nil {
				return err
			}
			if err := in.moveAside(f); err != nil {
				return in.at.failure("move aside", f.final, err)
			}
			err = create()
		}
	}
	if err != nil {
		return in.at.failure("create", f.final, err)
	}
	return nil
}

// takeFinalName runs move and, if that succeeds, switches f to its final name and to state.
// A file that the torrent owned before keeps its state.
func (in *installer) takeFinalName(f *file, state FileState, m *folder.Mover, move func() error) error {
	f.naming.Lock()
	defer f.naming.Unlock()
	if err := in.at.handles.Forget(f.staged); err != nil {
		return err
	}
	if err := move(); err != nil {
		return err
	}
	f.finished = true
	if !f.state.owned() {
		f.state = state
	}
	f.watch.trust(m.Stamp(f.final))
	return nil
}

// finalEqualsStaged reports whether the file under f's final name has the same bytes as the staged one.
func (in *installer) finalEqualsStaged(f *file) (bool, error) {
	handles := in.at.handles
	// The file may have been replaced since Open read it.
	if err := handles.Forget(f.final); err != nil {
		return false, err
	}
	found, err := in.at.regularFile(f.final)
	if found == nil {
		return false, err
	}
	size := found.Size()
	if size != f.size || size == 0 {
		return size == f.size, nil
	}
	errDiffers := errors.New("differs")
	ours, theirs := make([]byte, min(size, scan.ChunkSize)), make([]byte, min(size, scan.ChunkSize))
	err = handles.Use(f.staged, func(staged *os.File) error {
		return handles.Use(f.final, func(final *os.File) error {
			return readChunks(staged, 0, size, ours, func(chunk []byte, offset int64) error {
				_, err := final.ReadAt(theirs[:len(chunk)], offset)
				if err == nil && !bytes.Equal(chunk, theirs[:len(chunk)]) {
					return errDiffers
				}
				return err
			})
		})
	})
	if err != nil && !errors.Is(err, errDiffers) {
		return false, in.at.failure("read", f.final, err)
	}
	return err == nil, nil
}

// moveAside renames what has f's final name to the first of name.old, name.old.2 and so
// on that neither the folder nor the torrent has.
func (in *installer) moveAside(f *file) error {
	if err := in.at.handles.Forget(f.final); err != nil {
		return err
	}
	m := folder.NewMover(in.at.root)
	defer m.Close()
	for n := 1; ; n++ {
		aside := names.Node{Parent: f.node.Parent, Name: names.Aside(f.node.Name, n)}
		if in.tree.Taken(aside.Parent, aside.Name) {
			continue
		}
		err := m.Rename(f.final, aside.Path())
		if err == nil {
			in.notify(fmt.Sprintf("%s differs from the torrent's file; moved it to %s", in.at.root.Display(f.final), aside.Name))
		}
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
}
