package daemon

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"hither/internal/agent"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file knows which torrents have a file at each path, so that none replaces or deletes another's.

// A pathKey stands for the real path of a file, and takes less memory. It is keyed at each
// start, so nobody can choose two paths that share one. A pad has the zero key.
type pathKey uint64

var pathSeed = maphash.MakeSeed()

func keyOf(path string) pathKey { return pathKey(maphash.String(pathSeed, path)) }

// nameKey finds the claims that may be on a file, whatever path leads to it.
func nameKey(name string, size int64) pathKey {
	return keyOf(fmt.Sprint(size, "\x00", strings.ToUpper(name)))
}

// A claim is one file of one torrent, whether or not it is selected.
type claim struct {
	job  *job
	file int
}

// claims has the claims on each path. The daemon's lock guards it.
type claims struct {
	// byKey has each claim under the key of its path and, unless the file is empty, under that of its name.
	byKey  map[pathKey][]claim
	mounts map[string]int // how many torrents lie under each mount point
}

// A holding is what a job has among the claims.
type holding struct {
	paths, names []pathKey // by the index of the file
	mounts       []string
}

// holdingOf needs no lock.
func holdingOf(info *metainfo.Info, r *store.Record) holding {
	h := holding{paths: make([]pathKey, len(info.Files)), names: make([]pathKey, len(info.Files)), mounts: r.Mounts}
	for i, path := range r.Paths(info) {
		if h.paths[i] = keyOf(path); info.Files[i].Size > 0 {
			h.names[i] = nameKey(filepath.Base(path), info.Files[i].Size)
		}
	}
	return h
}

// add replaces the claims of a job.
func (c *claims) add(j *job, h holding) {
	c.drop(j)
	j.holding = h
	for _, keys := range [][]pathKey{h.paths, h.names} {
		for file, key := range keys {
			if key != 0 {
				c.byKey[key] = append(c.byKey[key], claim{j, file})
			}
		}
	}
	for _, mount := range h.mounts {
		c.mounts[mount]++
	}
}

func (c *claims) drop(j *job) {
	for _, key := range slices.Concat(j.paths, j.names) {
		if c.byKey[key] = slices.DeleteFunc(c.byKey[key], func(other claim) bool { return other.job == j }); len(c.byKey[key]) == 0 {
			delete(c.byKey, key)
		}
	}
	for _, mount := range j.mounts {
		if c.mounts[mount]--; c.mounts[mount] == 0 {
			delete(c.mounts, mount)
		}
	}
	j.holding = holding{}
}

// inUse reports whether the torrent has the file or is to fetch it. One that has lost a conflict fetches nothing.
func (c claim) inUse() bool {
	return c.job.record.Owns(c.file) || c.job.Conflict == "" && c.job.priorities.Of(c.file) != agent.Skip
}

// others returns the claims under a key that other torrents than j use.
func (c *claims) others(j *job, key pathKey) (others []claim) {
	for _, other := range c.byKey[key] {
		if other.job.id != j.id && other.inUse() {
			others = append(others, other)
		}
	}
	return others
}

// isShared reports whether another torrent uses any of j's paths.
func (c *claims) isShared(j *job) bool {
	return slices.ContainsFunc(j.paths, func(key pathKey) bool { return len(c.others(j, key)) > 0 })
}

// conflictOver returns why j cannot have one of its files, as far as the metadata shows, or nil.
func (c *claims) conflictOver(j *job, file int) error {
	for _, other := range c.others(j, j.paths[file]) {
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
		if j.priorities.Of(file) != agent.Skip {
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

// rivals is store.Options.Rivals. It locks the daemon itself. The recorded paths do not show
// every sharer: there are bind mounts, disks that ignore case, and links that were made later.
// So it also looks at the torrents that have a file of the same name and size.
func (j *job) rivals(file int, path string) (rivals []store.Rival) {
	var name pathKey
	if found, err := os.Stat(path); err == nil {
		name = nameKey(filepath.Base(path), found.Size())
	}
	type candidate struct {
		store.Rival
		content verifier
		file    int
		path    string // empty if it is known to be the same
	}
	var candidates []candidate
	j.d.mu.Lock()
	certain := j.d.claims.others(j, j.paths[file])
	for i, other := range slices.Concat(certain, j.d.claims.others(j, name)) {
		earlier := cmp.Or(other.job.Added.Compare(j.Added), compareJobs(other.job, j)) < 0
		c := candidate{Rival: store.Rival{Name: other.job.name(), Earlier: earlier}, content: other.job.content(), file: other.file}
		if i >= len(certain) {
			if slices.Contains(certain, other) {
				continue
			}
			c.path = filepath.Join(other.job.Dir, filepath.Join(other.job.source.Info.Files[other.file].Path...))
		}
		candidates = append(candidates, c)
	}
	j.d.mu.Unlock()
	for _, c := range candidates {
		if c.path == "" || store.IsSameName(path, c.path) {
			c.Stamp, c.Whole = c.content.Verified(c.file)
			rivals = append(rivals, c.Rival)
		}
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
