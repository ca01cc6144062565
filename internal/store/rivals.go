package store

import (
	"fmt"
	"slices"
)

// This file keeps a torrent from replacing a file that another torrent has.

// A Rival is another torrent that has a file at the same path as one of ours.
type Rival struct {
	Name    string
	Earlier bool // It was added before ours.
	// Whole says that it has verified the file, which then had that Stamp.
	Whole bool
	Stamp Stamp
}

// A ConflictError says that another torrent has other content at one of our paths.
type ConflictError struct {
	Path, Rival string
}

func (e *ConflictError) Error() string {
	return fmt.Sprintf("%s belongs to the torrent %q, whose content differs there; choose another folder, skip that file, or remove that torrent first", e.Path, e.Rival)
}

func (s *Files) rivalsOf(f *file) []Rival {
	if s.rivals == nil {
		return nil
	}
	return s.rivals(f.index, s.root.absolute(f.final))
}

// holder returns the torrent that has the right to what stands under f's name, if another has.
// A file that we once had whole is ours to repair, unless a rival has verified what is there now.
func (s *Files) holder(f *file) (Rival, bool) {
	rivals := s.rivalsOf(f)
	i := slices.IndexFunc(rivals, func(r Rival) bool {
		if f.state == replacing {
			return r.Whole && r.Stamp.Modified == s.root.stamp(f.final).Modified
		}
		return r.Whole || r.Earlier
	})
	if i < 0 {
		return Rival{}, false
	}
	return rivals[i], true
}

// conflictOver is called for a file that differs from what stands under its name.
func (s *Files) conflictOver(f *file) error {
	if rival, held := s.holder(f); held {
		return &ConflictError{Path: s.display(f.final), Rival: rival.Name}
	}
	return nil
}

// refuseConflicts fails if a wanted file is known to differ from a rival's. Where that
// depends on pieces that are yet to come, it is found when the file is whole.
func (sv *survey) refuseConflicts() error {
	for _, f := range slices.Concat(sv.files, sv.empties) {
		if !f.skipped && !f.finished && sv.differs(f) {
			if err := sv.conflictOver(f); err != nil {
				return err
			}
		}
	}
	return nil
}

// differs reports whether something stands under f's name that is certainly not f.
func (sv *survey) differs(f *file) bool {
	seen := sv.seen[f.node]
	if !seen.exists || f.link != nil || seen.size != f.size || f.size == 0 {
		return seen.exists && f.link == nil && seen.size != f.size
	}
	for piece, end := sv.piecesOf(f); piece < end; piece++ {
		if sv.sources[piece] == nowhere && sv.fills(f, piece) {
			return true
		}
	}
	return false
}

// fills reports whether no file but f has bytes in a piece.
func (c *content) fills(f *file, piece int) bool {
	for sp := range c.spans(c.piece(piece)) {
		if sp.file != f {
			return false
		}
	}
	return true
}
