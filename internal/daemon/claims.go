package daemon

import (
	"cmp"
	"hash/maphash"
	"slices"

	"hither/internal/client"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file knows which torrents have a file at each path, so that none replaces or deletes another's.

// A pathKey stands for the real path of a file, and takes less memory. It is keyed at each
// start, so nobody can choose two paths that share one. A pad has the zero key.
type pathKey uint64

var pathSeed = maphash.MakeSeed()

func keyOf(path string) pathKey { return pathKey(maphash.String(pathSeed, path)) }

// keysOf returns the key of each of a torrent's files.
func keysOf(info *metainfo.Info, r *store.Record) []pathKey {
	keys := make([]pathKey, len(info.Files))
	for i, path := range r.Paths(info) {
		keys[i] = keyOf(path)
	}
	return keys
}

// A claim is one file of one torrent, whether or not it is selected.
type claim struct {
	job  *job
	file int
}

// claims has the claims on each path. The daemon's lock guards it.
type claims struct {
	byPath map[pathKey][]claim
}

// add replaces the claims of a job.
func (c *claims) add(j *job, keys []pathKey) {
	c.drop(j)
	if c.byPath == nil {
		c.byPath = map[pathKey][]claim{}
	}
	j.paths = keys
	for file, key := range keys {
		if key != 0 {
			c.byPath[key] = append(c.byPath[key], claim{j, file})
		}
	}
}

func (c *claims) drop(j *job) {
	for _, key := range j.paths {
		if c.byPath[key] = slices.DeleteFunc(c.byPath[key], func(other claim) bool { return other.job == j }); len(c.byPath[key]) == 0 {
			delete(c.byPath, key)
		}
	}
	j.paths = nil
}

// inUse reports whether the torrent has the file or is to fetch it. One that has lost a conflict fetches nothing.
func (c claim) inUse() bool {
	return c.job.record.Owns(c.file) || c.job.Conflict == "" && c.job.priorities.Of(c.file) != client.Skip
}

// others returns the claims of other torrents that use the path of one of j's files.
func (c *claims) others(j *job, file int) (others []claim) {
	if file >= len(j.paths) {
		return nil
	}
	for _, other := range c.byPath[j.paths[file]] {
		if other.job.id != j.id && other.inUse() {
			others = append(others, other)
		}
	}
	return others
}

// conflictOver returns why j cannot have one of its files, as far as the metadata shows, or nil.
func (c *claims) conflictOver(j *job, file int) error {
	for _, other := range c.others(j, file) {
		if !metainfo.FilesDiffer(j.source.Info, file, other.job.source.Info, other.file) {
			continue
		}
		for i, path := range j.record.Paths(j.source.Info) {
			if i == file {
				return &store.ConflictError{Path: path, Rival: other.job.name()}
			}
		}
	}
	return nil
}

// conflict is conflictOver for all the files that j has selected.
func (c *claims) conflict(j *job) error {
	for file := range j.paths {
		if j.priorities.Of(file) != client.Skip {
			if err := c.conflictOver(j, file); err != nil {
				return err
			}
		}
	}
	return nil
}

// lose holds a job whose content differs from that of a torrent which has the path already.
func (j *job) lose(conflict error) {
	j.Conflict, j.record = conflict.Error(), j.record.WithoutUnchecked()
	j.unsaved, j.unsavedRecord = true, true
}

// rivals is store.Options.Rivals. It locks the daemon itself.
func (j *job) rivals(file int) (rivals []store.Rival) {
	j.d.mu.Lock()
	others := j.d.claims.others(j, file)
	contents := make([]verifier, len(others))
	for i, other := range others {
		earlier := cmp.Or(other.job.Added.Compare(j.Added), compareJobs(other.job, j)) < 0
		rivals, contents[i] = append(rivals, store.Rival{Name: other.job.name(), Earlier: earlier}), other.job.content()
	}
	j.d.mu.Unlock()
	for i, other := range others {
		rivals[i].Stamp, rivals[i].Whole = contents[i].Verified(other.file)
	}
	return rivals
}

// A verifier knows what of a torrent is verified: its open files do, and otherwise its record.
type verifier interface {
	Has(piece int) bool
	Verified(file int) (_ store.Stamp, whole bool)
}

// content needs the daemon locked, and its result should be used without that lock.
func (j *job) content() verifier {
	if j.run != nil && j.run.Files() != nil {
		return j.run.Files()
	}
	return j.record
}
