package daemon

import (
	"fmt"
	"hash/maphash"
	"path/filepath"
	"slices"
	"strings"

	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A claim is one file of one job, whether or not that file is selected.
type claim struct {
	job  *job
	file int
}

// inUse reports whether the job has the file or is going to fetch it. A job that has lost a
// conflict fetches nothing.
func (c claim) inUse() bool {
	return c.job.record.Owns(c.file) || c.job.Conflict == "" && c.job.selection.has(c.file)
}

// A claimKey is a hash that stands for a path or a name, and takes less memory. Its seed is new
// at each start, so nobody can choose two paths with the same key. The zero key stands for nothing.
type claimKey uint64

var claimSeed = maphash.MakeSeed()

// pathKey returns the key of a real path, which has no symbolic link in it.
func pathKey(path string) claimKey { return claimKey(maphash.String(claimSeed, path)) }

// nameKey returns the key of a file's base name and size, which are the same whichever path leads
// to the file. Different files may share it.
func nameKey(name string, size int64) claimKey {
	return pathKey(fmt.Sprint(size, "\x00", strings.ToUpper(name)))
}

// claimKeys are the keys under which one job's files are found.
type claimKeys struct {
	// paths and names have a key for each file. A pad file has neither, and an empty file has no name key.
	paths, names []claimKey
	mounts       []string // These are the mount points that the files lie under.
}

// claimKeysOf visits every file, so the caller should not have the table locked.
func claimKeysOf(info *metainfo.Info, r *store.Record) claimKeys {
	keys := claimKeys{paths: make([]claimKey, len(info.Files)), names: make([]claimKey, len(info.Files)), mounts: r.Mounts}
	for i, path := range r.Paths(info.Files) {
		keys.paths[i] = pathKey(path)
		if size := info.Files[i].Size; size > 0 {
			keys.names[i] = nameKey(filepath.Base(path), size)
		}
	}
	return keys
}

// claims knows which jobs have a file at each path, so that no job replaces or deletes another's.
type claims struct {
	byKey  map[claimKey][]claim
	mounts map[string]int // This is the number of jobs under each mount point.
}

func newClaims() claims { return claims{byKey: map[claimKey][]claim{}, mounts: map[string]int{}} }

// set replaces the claims of a job.
func (c *claims) set(j *job, keys claimKeys) {
	c.remove(j)
	j.claimed = keys
	for _, ofEachFile := range [][]claimKey{keys.paths, keys.names} {
		for file, key := range ofEachFile {
			if key != 0 {
				c.byKey[key] = append(c.byKey[key], claim{j, file})
			}
		}
	}
	for _, mount := range keys.mounts {
		c.mounts[mount]++
	}
}

func (c *claims) remove(j *job) {
	for _, key := range slices.Concat(j.claimed.paths, j.claimed.names) {
		c.byKey[key] = slices.DeleteFunc(c.byKey[key], func(other claim) bool { return other.job == j })
		if len(c.byKey[key]) == 0 {
			delete(c.byKey, key)
		}
	}
	for _, mount := range j.claimed.mounts {
		c.mounts[mount]--
		if c.mounts[mount] == 0 {
			delete(c.mounts, mount)
		}
	}
	j.claimed = claimKeys{}
}

// isInUse reports whether any job uses the file at a real path.
func (c *claims) isInUse(path string) bool {
	return slices.ContainsFunc(c.byKey[pathKey(path)], claim.inUse)
}

// others returns the claims under a key that are in use by other torrents than j's.
func (c *claims) others(j *job, key claimKey) (others []claim) {
	for _, other := range c.byKey[key] {
		if other.job.id != j.id && other.inUse() {
			others = append(others, other)
		}
	}
	return others
}

// isShared reports whether another torrent uses any of j's paths.
func (c *claims) isShared(j *job) bool {
	return slices.ContainsFunc(j.claimed.paths, func(key claimKey) bool { return len(c.others(j, key)) > 0 })
}

// fileConflict returns a *store.ConflictError if another torrent uses the path of one of j's
// files, and their metadata shows that the two files differ. Otherwise it returns nil.
func (c *claims) fileConflict(j *job, file int) error {
	for _, other := range c.others(j, j.claimed.paths[file]) {
		if !metainfo.FilesDiffer(j.source.Info, file, other.job.source.Info, other.file) {
			continue
		}
		for i, path := range j.record.Paths(j.source.Info.Files) {
			if i == file {
				return &store.ConflictError{Path: path, Rival: other.job.name()}
			}
		}
	}
	return nil
}

// conflict returns the first fileConflict among the files that j has selected, or nil.
func (c *claims) conflict(j *job) error {
	for file := range j.claimed.paths {
		if j.selection.has(file) {
			if err := c.fileConflict(j, file); err != nil {
				return err
			}
		}
	}
	return nil
}
