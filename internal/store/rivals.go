package store

import (
	"fmt"
	"slices"

	"hither/internal/store/folder"
)

// A Rival is another torrent that has a file at the same path as one of ours.
type Rival struct {
	Name    string
	Earlier bool // The rival was added before our torrent.
	// Whole says that the rival has verified the file, which then had that Stamp.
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

// A rivalFinder keeps a torrent from moving or deleting a file that another torrent has.
type rivalFinder struct {
	root   *folder.Folder
	lookUp func(file int, path string) []Rival // This is Options.Rivals, and may be nil.
}

func (r rivalFinder) of(f *file) []Rival {
	if r.lookUp == nil {
		return nil
	}
	return r.lookUp(f.index, r.root.Absolute(f.final))
}

// owner returns the other torrent that has the right to what is under f's name, if there is one.
// That is a rival which has the file whole, or was added earlier. But a file that we once had whole
// is ours to repair, unless a rival has verified what is there now.
func (r rivalFinder) owner(f *file) (Rival, bool) {
	rivals := r.of(f)
	i := slices.IndexFunc(rivals, func(rival Rival) bool {
		if f.state == replacing {
			return rival.Whole && rival.Stamp.Modified == r.root.Stamp(f.final).Modified
		}
		return rival.Whole || rival.Earlier
	})
	if i < 0 {
		return Rival{}, false
	}
	return rivals[i], true
}

// conflictOver returns a *ConflictError if a rival owns what is under f's name. The caller
// has found that this differs from f.
func (r rivalFinder) conflictOver(f *file) error {
	if rival, owned := r.owner(f); owned {
		return &ConflictError{Path: r.root.Display(f.final), Rival: rival.Name}
	}
	return nil
}
