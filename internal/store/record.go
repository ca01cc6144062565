package store

import (
	"cmp"
	"errors"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"

	"hither/internal/core/bitset"
)

// A Record is what was safely on disk at one moment. Given to Open, it spares the
// hashing of all that has not changed since.
type Record struct {
	Pieces bitset.Set `json:"pieces"`
	// Files has, for each of the torrent's that stood whole under its final name, its stamp.
	Files   []Stamp `json:"files"`
	Staging Stamp   `json:"staging"` // tells the staging folder from a later one
}

// A Stamp is the time of a file's last change, and never zero.
type Stamp int64

func stampAt(unixNano int64) Stamp { return cmp.Or(Stamp(unixNano), 1) }

func stampOf(found fs.FileInfo) Stamp { return stampAt(found.ModTime().UnixNano()) }

// stamp returns zero if nothing is at name.
func (d *folder) stamp(name string) Stamp {
	found, err := d.Lstat(name)
	if err != nil {
		return 0
	}
	return stampOf(found)
}

// Whole reports whether a file of the torrent stood under its final name. r may be nil.
func (r *Record) Whole(file int) bool { return r != nil && file < len(r.Files) && r.Files[file] != 0 }

// Equal reports whether two records, which may be nil, say the same.
func (r *Record) Equal(other *Record) bool {
	return r == other || r != nil && other != nil && r.Staging == other.Staging && slices.Equal(r.Pieces, other.Pieces) && slices.Equal(r.Files, other.Files)
}

// Record returns what is committed. With flush it first has that written to the disk,
// so that the record also holds after a power cut.
func (s *Files) Record(flush bool) (*Record, error) {
	if err := s.begin(0, 0); err != nil {
		return nil, err
	}
	defer s.using.RUnlock()
	r := &Record{Pieces: bitset.New(s.pieces()), Files: make([]Stamp, s.entries), Staging: s.root.stamp(filepath.Join(s.stagingName, versionFile))}
	s.mu.Lock()
	for piece, committed := range s.committed {
		if committed {
			r.Pieces.Add(piece)
		}
	}
	s.mu.Unlock()
	for _, f := range s.files {
		f.naming.Lock()
		if f.finished {
			r.Files[f.index] = f.stamp
		}
		f.naming.Unlock()
		if flush && f.dirty.Swap(false) {
			if err := s.flush(f); err != nil {
				f.dirty.Store(true)
				return nil, failure("write", s.display(f.final), err)
			}
		}
	}
	return r, nil
}

func (s *Files) flush(f *file) error {
	h, finished, err := s.acquire(f)
	if finished && errors.Is(err, fs.ErrNotExist) { // the user has taken it away
		return nil
	} else if err != nil {
		return err
	}
	if !finished || runtime.GOOS != "windows" { // which flushes only what is open for writing
		err = h.Sync()
	}
	return cmp.Or(err, s.handles.release(h))
}

// vouches reports whether a record shows that a piece is good, read from staging where it can be.
func (sv *survey) vouches(r *Record, piece int) bool {
	if r == nil || len(r.Files) != sv.entries || !r.Pieces.Has(piece) {
		return false
	}
	extents, ok := sv.extents(piece, preferStaged)
	return ok && !slices.ContainsFunc(extents, func(e extent) bool {
		if e.name == e.file.staged {
			return r.Staging != sv.stagingStamp || r.Whole(e.file.index)
		}
		return r.Files[e.file.index] != e.file.stamp
	})
}
