package store

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"hither/internal/base/bitset"
)

// copies are the sizes of what stands under a file's two names; 0 if nothing.
type copies struct {
	final, staged int64
	stamp         Stamp // of the staged one
}

// A source says which copy of a file to read where it has both.
type source uint8

const (
	nowhere source = iota
	preferFinal
	preferStaged
)

// A survey is what stands in the folder when a torrent is opened or removed.
type survey struct {
	*Files
	record *Record
	seen   map[*node]sighting
	copies map[*file]copies // of the files that have any

	checked    bool           // The two below are known.
	sources    []source       // for each piece, how it verified
	vouchedFor map[*file]bool // the staged files of which some piece was not hashed
}

// findStaged takes over the staging folder of an earlier run, if there is one, and notes the copies of each file.
func (sv *survey) findStaged() error {
	if sv.staging.isUsed() {
		// What is only read needs no lock. A download asks for it again.
		if err := sv.staging.hold(sv.staging.name); err != nil && !isReadOnly(err) {
			return err
		}
	}
	for _, f := range sv.files {
		c := copies{final: sv.seen[f.node].size}
		if f.skipped && c.final > 0 && !sv.readable(f.final) {
			c.final = 0
		}
		// A file stays in the main staging folder if it was begun before its own became a disk.
		for _, name := range slices.Compact([]string{f.staged, filepath.Join(sv.staging.name, filepath.Base(f.staged))}) {
			if c.staged > 0 || !sv.staging.has(filepath.Dir(name)) {
				continue
			}
			found, err := sv.regularFile(name)
			if err != nil {
				return err
			} else if found != nil {
				f.staged, c.staged, c.stamp = name, found.Size(), stampOf(found)
			}
		}
		if c.final > 0 || c.staged > 0 {
			sv.copies[f] = c
		}
	}
	return nil
}

// refuseObstacles fails on what is in the way of a wanted file and cannot be moved aside.
func (sv *survey) refuseObstacles() error {
	for _, f := range slices.Concat(sv.files, sv.empties) {
		if obstacle := sv.seen[f.node].obstacle; obstacle != nil && !f.skipped {
			return obstacle
		}
	}
	return nil
}

// regularFile describes the file at name, or returns nil if nothing is there.
func (s *Files) regularFile(name string) (fs.FileInfo, error) {
	found, err := s.root.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, failure("read", s.display(name), err)
	case !found.Mode().IsRegular():
		return nil, inTheWay(s.display(name), found.Mode(), "a file")
	}
	return found, nil
}

func (s *Files) readable(name string) bool {
	return s.handles.use(name, func(*os.File) error { return nil }) == nil
}

// pick returns the name of the copy that src reads sp from, or "" if no copy is
// long enough.
func (sv *survey) pick(sp span, src source) string {
	c, end := sv.copies[sp.file], sp.at+sp.size
	switch {
	case c.final >= end && (src == preferFinal || c.staged < end):
		return sp.file.final
	case c.staged >= end:
		return sp.file.staged
	}
	return ""
}

// check finds a source for every piece that has one. If only is not nil, it looks at those
// pieces alone, and takes no record's word.
func (sv *survey) check(ctx context.Context, only bitset.Set, progress func(done, total int64)) error {
	if len(sv.copies) == 0 {
		progress = nil // only pieces of pure padding can pass, and at once
	}
	if sv.checked = true; only == nil {
		sv.takeRecordsWord()
	}
	return sv.eachRun(ctx, progress, func(h *hasher, first, end int) error {
		for _, src := range []source{preferFinal, preferStaged} {
			tasks := sv.untried(first, end, only, src)
			sums, err := h.sum(ctx, sv.Files, tasks)
			if err != nil {
				return err
			}
			for i, t := range tasks {
				if good, err := sv.info.Matches(t.piece, sums[i]); err != nil {
					return err
				} else if good {
					sv.sources[t.piece] = src
				}
			}
		}
		return nil
	})
}

// takeRecordsWord accepts each piece that the record has, if its whole files have not
// changed and its other files are in the same staging folder.
func (sv *survey) takeRecordsWord() {
	r := sv.record
	if r == nil || len(r.Files) != len(sv.byIndex) {
		return
	}
	sameStaging := r.Staging == sv.staging.madeAt()
	unvouched := func(e extent) bool {
		if wasWhole := r.Files[e.file.index].State.whole(); e.name == e.file.staged {
			return wasWhole || !sameStaging
		} else if !wasWhole {
			return true
		}
		return !sv.unchanged(e.file)
	}
	sv.vouchedFor = map[*file]bool{}
	for piece := range sv.sources {
		if !r.Has(piece) {
			continue
		}
		extents, ok := sv.extents(piece, preferStaged)
		if !ok || slices.ContainsFunc(extents, unvouched) {
			continue
		}
		sv.sources[piece] = preferStaged
		for _, e := range extents {
			if e.name == e.file.staged {
				sv.vouchedFor[e.file] = true
			}
		}
	}
}

// untried returns those pieces of a run that have no source yet, and that src may be one for.
func (sv *survey) untried(first, end int, only bitset.Set, src source) (tasks []task) {
	for i := first; i < end; i++ {
		if sv.sources[i] != nowhere || only != nil && !only.Has(i) {
			continue
		}
		extents, ok := sv.extents(i, src)
		if ok && src == preferStaged {
			tried, _ := sv.extents(i, preferFinal)
			ok = !slices.Equal(extents, tried)
		}
		if ok {
			tasks = append(tasks, task{i, extents, sv.info.Shape(i)})
		}
	}
	return tasks
}

// extents returns where src reads piece i from, unless part of it is nowhere.
func (sv *survey) extents(i int, src source) (extents []extent, ok bool) {
	for sp := range sv.spans(sv.piece(i)) {
		name := sv.pick(sp, src)
		if name == "" {
			return nil, false
		}
		extents = append(extents, extent{sp, name})
	}
	return extents, true
}

// verifiedFromFinals returns the extents of piece i that were found good under
// final names.
func (sv *survey) verifiedFromFinals(i int) []extent {
	if sv.sources[i] == nowhere {
		return nil
	}
	extents, _ := sv.extents(i, sv.sources[i])
	return slices.DeleteFunc(extents, func(e extent) bool { return e.name != e.file.final })
}

func (sv *survey) have() []bool {
	have := make([]bool, len(sv.sources))
	for i, src := range sv.sources {
		have[i] = src != nowhere
	}
	return have
}

// holdsGoodPiece reports whether any piece verified under the final names, which shows
// that what stands there is a copy of this torrent.
func (sv *survey) holdsGoodPiece() bool {
	for i := range sv.sources {
		if len(sv.verifiedFromFinals(i)) > 0 {
			return true
		}
	}
	return false
}

// foreign returns a wanted file whose final name holds someone else's data, or nil.
// A rival's file may yet prove equal, and is never moved.
func (sv *survey) foreign() *file {
	if sv.holdsGoodPiece() {
		return nil
	}
	for _, f := range slices.Concat(sv.files, sv.empties) {
		if f.skipped || f.state != fetching || sv.seen[f.node].size == 0 {
			continue
		}
		if _, held := sv.holder(f); !held {
			return f
		}
	}
	return nil
}

// standing returns how many of its pieces f lacks, and whether it stands whole
// under its final name.
func (sv *survey) standing(f *file) (missing int, inPlace bool) {
	if seen := sv.seen[f.node]; f.size == 0 {
		return 0, seen.exists && seen.size == 0 && (f.link == nil || sv.isLinked(f))
	}
	c := sv.copies[f]
	inPlace = c.final == f.size
	first, end := sv.piecesOf(f)
	for _, src := range sv.sources[first:end] {
		if src == nowhere {
			missing++
		}
		if src == nowhere || src == preferStaged && c.staged > 0 {
			inPlace = false
		}
	}
	return missing, inPlace
}
