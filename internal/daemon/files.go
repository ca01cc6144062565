package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"hither/internal/agent"
	"hither/internal/base/pattern"
	"hither/internal/daemon/model"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file lists a torrent's files and changes their priorities, at a cost that follows the files asked for.

// A catalog is what takes a walk over all of a torrent's files to make. Each part is made when it is first needed.
type catalog struct {
	listed func() []int // the indexes of the files that are not pads
	index  func() *pattern.Index

	// atRest reads the whole files of a torrent that does not run, as that record has them.
	atRest       func() *store.Files
	atRestRecord *store.Record
}

// lookUp needs the daemon locked, and the metadata known. The functions of its result do not.
func (j *job) lookUp() catalog {
	info := j.source.Info
	if j.catalog == nil {
		j.catalog = &catalog{
			index: sync.OnceValue(func() *pattern.Index { return agent.IndexFiles(info) }),
			listed: sync.OnceValue(func() (listed []int) {
				for i, f := range info.Files {
					if !f.Pad {
						listed = append(listed, i)
					}
				}
				return listed
			}),
		}
	}
	if record := j.record; j.catalog.atRestRecord != record {
		j.catalog.atRest, j.catalog.atRestRecord = sync.OnceValue(func() *store.Files { return store.AtRest(info, record) }), record
	}
	return *j.catalog
}

// held returns how many bytes of a file are in verified pieces.
func held(info *metainfo.Info, f metainfo.File, content verifier) (n int64) {
	for at, end := f.Offset, f.Offset+f.Size; at < end; {
		piece := at / info.PieceLength
		next := min((piece+1)*info.PieceLength, end)
		if content.Has(int(piece)) {
			n += next - at
		}
		at = next
	}
	return n
}

func (d *Daemon) files(j *job, p Paged) (list []model.File, total int, err error) {
	d.mu.Lock()
	info := j.source.Info
	if info == nil {
		d.mu.Unlock()
		return nil, 0, errNoMetadata
	}
	catalog, content := j.lookUp(), j.content()
	d.mu.Unlock()
	listed := catalog.listed()
	list = []model.File{}
	for _, i := range pageOf(listed, p) {
		f := info.Files[i]
		list = append(list, model.File{
			Index: i, Path: strings.Join(f.Path, "/"), Size: f.Size,
			Progress: 1 - share(f.Size-held(info, f, content), f.Size), URL: d.streamPath(j.id, i),
		})
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for i := range list {
		list[i].Priority = j.priorities.Of(list[i].Index)
	}
	return list, len(listed), nil
}

func (d *Daemon) changeFiles(ctx context.Context, j *job, c model.FileChange) error {
	d.mu.Lock()
	info := j.source.Info
	if info == nil {
		d.mu.Unlock()
		return errNoMetadata
	}
	catalog := j.lookUp()
	d.mu.Unlock()
	if len(c.Indexes)+len(c.Patterns) == 0 {
		return refuse(fmt.Errorf("name the files that are to be %s, by indexes or patterns", c.Priority))
	}
	for _, i := range c.Indexes {
		if i < 0 || i >= len(info.Files) || info.Files[i].Pad {
			return refuse(fmt.Errorf("the torrent has no file with the index %d", i))
		}
	}
	chosen := slices.Clone(c.Indexes)
	for _, p := range c.Patterns {
		matches, err := catalog.index().Match(p)
		if err != nil {
			return refuse(fmt.Errorf("'%.200s' %w", p, err))
		}
		chosen = append(chosen, matches...)
	}
	slices.Sort(chosen)
	return j.prioritize(ctx, slices.Compact(chosen), c.Priority)
}

// prioritize gives files, which are in order, another priority. A run follows it without a
// restart, unless something stands under the name of a file that is newly selected.
func (j *job) prioritize(ctx context.Context, files []int, to agent.Priority) error {
	if len(files) == 0 {
		return nil
	}
	d := j.d
	defer j.apply()
	j.turn.Lock()
	defer j.turn.Unlock()
	d.mu.Lock()
	run, content, info := j.run, j.content(), j.source.Info
	reselected := slices.DeleteFunc(slices.Clone(files), func(i int) bool { return (j.priorities.Of(i) == agent.Skip) == (to == agent.Skip) })
	var refusal error
	for i := 0; i < len(reselected) && to != agent.Skip && refusal == nil; i++ {
		refusal = d.claims.conflictOver(j, reselected[i])
	}
	pages := j.pageWrites(files, to)
	d.mu.Unlock()
	if refusal != nil {
		return conflict("%v", refusal)
	}
	var change selectionChange
	for _, i := range reselected {
		change.add(info.Files[i], held(info, info.Files[i], content), to != agent.Skip)
	}

	var unfollowed error
	if run != nil {
		unfollowed = run.Prioritize(context.WithoutCancel(ctx), files, to)
	}
	if _, lacksRoom := errors.AsType[*store.RoomError](unfollowed); lacksRoom {
		return conflict("%v", unfollowed)
	}
	err := j.update(change.applyTo(j, run != nil && unfollowed == nil), pages...)
	d.mu.Lock()
	defer d.mu.Unlock()
	if j.stale = j.stale || unfollowed != nil || err != nil; err != nil {
		return err
	}
	j.priorities = j.priorities.With(info, files, to)
	j.selected, j.size = j.selected+change.files, j.size+change.size
	if len(reselected) > 0 {
		j.fault, j.unrecorded = nil, true
	}
	return nil
}

// pageWrites stores the pages that a change of priorities touches. It needs the daemon locked.
func (j *job) pageWrites(files []int, to agent.Priority) (writes []write) {
	changed := func(file int) agent.Priority {
		if _, among := slices.BinarySearch(files, file); among {
			return to
		}
		return j.priorities.Of(file)
	}
	for i, file := range files {
		if i == 0 || file/pageSize != files[i-1]/pageSize {
			writes = append(writes, j.pageWrite(file/pageSize, changed))
		}
	}
	return writes
}

// A selectionChange is by how much the selected files grow. It is negative if they shrink.
type selectionChange struct {
	files         int
	size, missing int64
}

func (c *selectionChange) add(f metainfo.File, held int64, selected bool) {
	sign := -1
	if selected {
		sign = 1
	}
	if !f.Pad {
		c.files, c.size, c.missing = c.files+sign, c.size+int64(sign)*f.Size, c.missing+int64(sign)*(f.Size-held)
	}
}

// applyTo returns the edit of a job's entry. Unless a run has followed the change and reports
// the progress itself, that is estimated. A conflict is looked at again, since it may be over.
func (c selectionChange) applyTo(j *job, followed bool) func(*entry) {
	return func(e *entry) {
		if c.files == 0 {
			return
		}
		if e.Conflict = ""; !followed {
			e.Wanted = j.size + c.size
			e.Missing, e.Complete = min(max(e.Missing+c.missing, 0), e.Wanted), e.Complete && c.files < 0
		}
	}
}
