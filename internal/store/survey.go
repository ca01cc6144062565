package store

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// copies are the sizes of what stands under a file's two names; 0 if nothing.
type copies struct{ final, staged int64 }

// A source says which copy of a file to read where it has both.
type source uint8

const (
	nowhere source = iota
	preferFinal
	preferStaged
)

// A survey is what Open found in the folder.
type survey struct {
	*Files
	copies       map[*file]copies // of the files that have any
	sources      []source         // for each piece, how it verified
	stagingStamp Stamp
}

// survey looks at every name of the torrent, and fails on what is in the way
// of a wanted file and cannot be moved aside.
func (s *Files) survey() (*survey, error) {
	sv := &survey{Files: s, copies: map[*file]copies{}, sources: make([]source, s.pieces())}
	sv.stagingStamp = s.root.stamp(filepath.Join(s.stagingName, versionFile))
	folders := map[*node]bool{}
	for _, f := range slices.Concat(s.files, s.empties) {
		var c copies
		inFolder, err := s.folderExists(f.node.parent, folders)
		if err == nil && inFolder && f.link == nil {
			c.final, err = s.sizeOf(f.final)
		}
		if c.final > 0 {
			f.stamp = s.root.stamp(f.final)
		}
		if f.skipped && (err != nil || c.final > 0 && !s.readable(f.final)) {
			c.final, err = 0, nil
		}
		if err == nil && s.staging != nil {
			c.staged, err = s.sizeOf(f.staged)
		}
		if err != nil {
			return nil, err
		}
		if c != (copies{}) {
			sv.copies[f] = c
		}
	}
	return sv, nil
}

// folderExists reports whether n is there, and fails if anything but a folder
// stands at it or above it. It remembers its answers in known.
func (s *Files) folderExists(n *node, known map[*node]bool) (bool, error) {
	if exists, ok := known[n]; ok || n == nil {
		return exists || n == nil, nil
	}
	if inFolder, err := s.folderExists(n.parent, known); !inFolder {
		return false, err
	}
	found, err := s.root.Lstat(n.path())
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return false, failure("read", s.display(n.path()), err)
	case err == nil && !found.IsDir():
		return false, inTheWay(s.display(n.path()), found.Mode(), "a folder")
	}
	known[n] = err == nil
	return known[n], nil
}

// sizeOf returns the size of the regular file at name, or 0 if nothing is there.
func (s *Files) sizeOf(name string) (int64, error) {
	found, err := s.root.Lstat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return 0, nil
	case err != nil:
		return 0, failure("read", s.display(name), err)
	case !found.Mode().IsRegular():
		return 0, inTheWay(s.display(name), found.Mode(), "a file")
	}
	return found.Size(), nil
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

// check finds a source for every piece that has one.
func (sv *survey) check(ctx context.Context, record *Record, progress func(done, total int64)) error {
	if len(sv.copies) == 0 {
		progress = nil // only pieces of pure padding can pass, and at once
	}
	return sv.eachRun(ctx, progress, func(h *hasher, first, end int) error {
		for i := first; i < end; i++ {
			if sv.vouches(record, i) {
				sv.sources[i] = preferStaged
			}
		}
		for _, src := range []source{preferFinal, preferStaged} {
			tasks := sv.untried(first, end, src)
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

// untried returns those pieces of a run that have no source yet, and that src may be one for.
func (sv *survey) untried(first, end int, src source) (tasks []task) {
	for i := first; i < end; i++ {
		if sv.sources[i] != nowhere {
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

// foreign returns a wanted file whose final name holds someone else's data, or
// nil. One good piece shows that what stands under the final names is a copy of ours.
func (sv *survey) foreign() *file {
	for i := range sv.sources {
		if len(sv.verifiedFromFinals(i)) > 0 {
			return nil
		}
	}
	for _, f := range slices.Concat(sv.files, sv.empties) {
		if !f.skipped && sv.copies[f].final > 0 {
			return f
		}
	}
	return nil
}

// standing returns how many of its pieces f lacks, and whether it stands whole
// under its final name.
func (sv *survey) standing(f *file) (missing int, inPlace bool) {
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
