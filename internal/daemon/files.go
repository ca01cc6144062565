package daemon

import (
	"slices"
	"strings"
	"sync"

	"hither/internal/agent"
	"hither/internal/base/pattern"
	"hither/internal/content"
	"hither/internal/daemon/model"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A catalog keeps what can only be computed by visiting all of a torrent's files, so that a
// request costs only as much as the files that it is about. Each function computes its result
// at its first call, and is safe to call without the table's lock.
type catalog struct {
	info *metainfo.Info
	// visible returns the indexes of the files that are not pad files.
	visible func() []int
	paths   func() *pattern.Index
	// atRest returns the means to read the whole files of a torrent that does not run. It is
	// made from record, and is made again when the job has a newer one.
	atRest func() *store.Files
	record *store.Record
}

// catalogOf returns a copy of a job's catalog. The caller has the table locked.
func catalogOf(j *job) (catalog, error) {
	info, record := j.source.Info, j.record
	if info == nil {
		return catalog{}, errNoMetadata
	}
	if j.catalog == nil {
		j.catalog = &catalog{
			info:  info,
			paths: sync.OnceValue(func() *pattern.Index { return agent.IndexFiles(info) }),
			visible: sync.OnceValue(func() (visible []int) {
				for i, f := range info.Files {
					if !f.Pad {
						visible = append(visible, i)
					}
				}
				return visible
			}),
		}
	}
	if j.catalog.record != record {
		j.catalog.record = record
		j.catalog.atRest = sync.OnceValue(func() *store.Files { return store.FromRecord(content.FromTorrent(info), record) })
	}
	return *j.catalog, nil
}

// has reports whether index is that of a file which users can see.
func (c catalog) has(index int) bool {
	return index >= 0 && index < len(c.info.Files) && !c.info.Files[index].Pad
}

// choose returns the sorted indexes of the files that a change names.
func (c catalog) choose(change model.FileChange) ([]int, error) {
	if len(change.Indexes)+len(change.Patterns) == 0 {
		return nil, invalidf("name the files that are to be %s, by indexes or patterns", change.Priority)
	}
	for _, i := range change.Indexes {
		if !c.has(i) {
			return nil, invalidf("the torrent has no file with the index %d", i)
		}
	}
	chosen := slices.Clone(change.Indexes)
	for _, p := range change.Patterns {
		matches, err := c.paths().Match(p)
		if err != nil {
			return nil, invalidf("'%.200s' %v", p, err)
		}
		chosen = append(chosen, matches...)
	}
	slices.Sort(chosen)
	return slices.Compact(chosen), nil
}

// A FileList is a page of a torrent's files.
type FileList struct {
	InfoHash metainfo.Hash
	Files    []model.File // Their URLs are empty, since only an API knows those.
	Total    int          // This is the number of files on all pages.
}

func listFiles(t *table, j *job, page Page) (FileList, error) {
	t.Lock()
	c, err := catalogOf(j)
	verified := j.verified()
	t.Unlock()
	if err != nil {
		return FileList{}, err
	}
	list := FileList{InfoHash: j.id, Files: []model.File{}, Total: len(c.visible())}
	for _, i := range pageOf(c.visible(), page) {
		f := c.info.Files[i]
		missing := f.Size - verifiedBytes(c.info, f, verified)
		list.Files = append(list.Files, model.File{Index: i, Path: strings.Join(f.Path, "/"), Size: f.Size, Progress: 1 - fraction(missing, f.Size)})
	}
	t.Lock()
	defer t.Unlock()
	for i := range list.Files {
		list.Files[i].Priority = j.selection.priorities.Of(list.Files[i].Index)
	}
	return list, nil
}
