package store

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"hither/internal/wire/metainfo"
)

// This file gives each of a torrent's files its two names.

// newFiles lays a torrent out under names that follow rules. Skipped files get names too,
// so that no name depends on the selection.
func newFiles(info *metainfo.Info, rules nameRules, opt Options) *Files {
	s := &Files{
		content: content{length: info.Length, pieceLength: info.PieceLength},
		info:    info, tree: newTree(rules), byIndex: make([]*file, len(info.Files)), notify: opt.Notify, rivals: opt.Rivals,
	}
	if s.notify == nil {
		s.notify = func(string) {}
	}
	for i, entry := range info.Files {
		if entry.Pad {
			continue
		}
		f := &file{index: i, offset: entry.Offset, size: entry.Size, executable: entry.Executable, node: s.tree.add(entry.Path)}
		s.tree.noteUndecoded(f.node, entry.Undecoded)
		f.skipped, f.state = opt.Skip != nil && opt.Skip[i], opt.Record.file(i).State
		if len(entry.Link) > 0 {
			f.link, f.node.kind = slices.Concat(entry.Path[:1], entry.Link), linkNode
		}
		if s.byIndex[i] = f; f.size == 0 {
			s.empties = append(s.empties, f)
		} else {
			s.files = append(s.files, f)
		}
	}
	return s
}

// lookAt finds what stands under the torrent's final names in dir. The caller must close the result.
func lookAt(dir string, info *metainfo.Info, opt Options) (*survey, error) {
	root, err := newFolder(dir)
	if err != nil {
		return nil, err
	}
	var known Placement
	if opt.Record != nil && opt.Repair == RepairNothing {
		known.Rules = opt.Record.Rules
	}
	if known.Rules == nil {
		known.Rules = chooseRules(root.path, info)
	}
	s := newFiles(info, known.rules(), opt)
	s.root, s.handles = root, newHandles(s.openFile)
	root.wake()
	located := locate(root, s.tree)
	s.placement, s.placement.Rules = located.placement, known.Rules
	sv := &survey{Files: s, record: opt.Record, seen: located.seen, copies: map[*file]copies{}, sources: make([]source, s.pieces())}
	if err := sv.nameStaging(); err != nil {
		if root.rest(); opt.Record != nil {
			err = opt.Record.unlessAway(err) // The disk of a server that has gone answers with errors.
		}
		return nil, err
	}
	return sv, nil
}

// nameStaging stages each file on the disk where it belongs. If the torrent's top folder is
// a disk of its own then nothing is written beside it, unless an earlier run has staged there.
func (sv *survey) nameStaging() (err error) {
	name := stagingName(sv.info.ID())
	main, annexes := name, []string(nil)
	for _, n := range sv.tree.nodes {
		if sv.seen[n].volume != n {
			continue
		}
		if n.parent == nil && sv.root.stamp(name).isZero() {
			main = filepath.Join(n.path(), name)
		} else {
			annexes = append(annexes, filepath.Join(n.path(), name))
		}
	}
	for _, f := range slices.Concat(sv.files, sv.empties) {
		folder := main
		if volume := sv.seen[f.node].volume; volume != nil {
			folder = filepath.Join(volume.path(), name)
		}
		f.final, f.staged = f.node.path(), filepath.Join(folder, strconv.Itoa(f.index))
	}
	sv.staging, err = newStaging(sv.root, main, annexes)
	return err
}

// openFile opens a staged file for writing where the disk allows that, and any other for reading only.
func (s *Files) openFile(name string) (*os.File, error) {
	if filepath.Base(filepath.Dir(name)) == filepath.Base(s.staging.name) {
		opened, err := s.root.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o666)
		if !isReadOnly(err) || s.root.stamp(name).isZero() {
			return opened, err
		}
	}
	return s.root.Open(name)
}
