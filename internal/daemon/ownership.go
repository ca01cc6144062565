package daemon

import (
	"cmp"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"hither/internal/agent"
	"hither/internal/content"
	"hither/internal/daemon/database"
	"hither/internal/store"
	"hither/internal/store/localfs"
	"hither/internal/wire/metainfo"
)

// ownership looks at the disk to find where a job's files really lie, and keeps the job's record
// and its claims in step. It also tells the store which other torrents use a file.
type ownership struct {
	table *table
	db    *database.DB
	saver *saver
}

// claimPaths gives a job that is being added its first record and its claims. It fails if another
// torrent has different content at one of those paths. It does nothing while the metadata is not
// known, or if the job has its claims already.
func (o *ownership) claimPaths(j *job) error {
	if j.source.Info == nil || j.record != nil {
		return nil
	}
	record, keys, err := o.inspect(j.Dir, j.source.Info, j.selection.priorities)
	if err != nil {
		return invalid(err)
	}
	t := o.table
	t.Lock()
	defer t.Unlock()
	j.record = record
	t.claims.set(j, keys)
	if err := t.claims.conflict(j); err != nil {
		t.claims.remove(j)
		return conflict(err)
	}
	return nil
}

// inspect makes a torrent's first record. Other torrents may show that a disk belongs above dir
// and is not mounted. The record then makes this torrent wait for that disk too.
func (o *ownership) inspect(dir string, info *metainfo.Info, ps agent.Priorities) (*store.Record, claimKeys, error) {
	record, err := store.Inspect(dir, content.FromTorrent(info), ps.Selection(info).Skip)
	if err != nil {
		return nil, claimKeys{}, err
	}
	o.table.Lock()
	mounts := slices.Collect(maps.Keys(o.table.claims.mounts))
	o.table.Unlock()
	for _, mount := range mounts {
		record.ExpectMount(mount)
	}
	return record, claimKeysOf(info, record), nil
}

// takeMetadata stores the metadata of a job that was added as a link, and claims its paths. It
// does nothing if the job has its metadata already. If a pattern matches no file, or a path is
// another torrent's, it fails but keeps the metadata, so that the user can list the files and
// choose again.
func (o *ownership) takeMetadata(j *job, info *metainfo.Info) error {
	j.metadataMu.Lock()
	defer j.metadataMu.Unlock()
	t := o.table
	t.Lock()
	known, patterns, filesOfLink := j.source.Info != nil, j.Only, j.source.Magnet.Files
	t.Unlock()
	if known {
		return nil
	}
	ps, unmatched := agent.OnlyOfLink(info, patterns, filesOfLink)
	record, keys, err := o.inspect(j.Dir, info, ps)
	if err == nil {
		err = o.db.SaveTorrentFile(j.id, (&metainfo.Torrent{Info: info}).Encode())
	}
	if err != nil {
		return err
	}

	j.saveMu.Lock() // A write that is under way lacks the priorities, so it must not mark them as saved.
	t.Lock()
	j.setMetadata(info, ps)
	j.record = record
	j.unsaved.Entry, j.unsaved.Record = true, true
	t.list.indexHashes(j)
	t.claims.set(j, keys)
	refusal := t.claims.conflict(j)
	if refusal != nil {
		j.loseConflict(refusal)
	}
	t.Unlock()
	j.saveMu.Unlock()
	return errors.Join(o.saver.update(j, edit{}), o.saver.saveRecord(j), unmatched, refusal)
}

// takeRecord gives a job the latest record of its run, and stores it. The job keeps the record
// even if the disk has no room for it. If the files' real paths have changed, so do the claims.
func (o *ownership) takeRecord(j *job, record *store.Record) error {
	t := o.table
	t.Lock()
	info, moved := j.source.Info, !j.record.Placement.Equal(&record.Placement)
	t.Unlock()
	var keys claimKeys
	if moved {
		keys = claimKeysOf(info, record)
	}
	t.Lock()
	j.record, j.unsaved.Record = record, true
	if moved {
		t.claims.set(j, keys)
	}
	t.Unlock()
	return o.saver.saveRecord(j)
}

// rivalsOf returns the function for store.Options.Rivals of a job.
func (o *ownership) rivalsOf(j *job) func(file int, path string) []store.Rival {
	return func(file int, path string) []store.Rival { return o.rivals(j, file, path) }
}

// rivals returns the other torrents that use one of j's files, which is at path. The recorded
// paths do not show them all, because of bind mounts, disks that ignore case, and links that
// were made later. So it also checks the torrents that have a file of the same name and size.
func (o *ownership) rivals(j *job, file int, path string) (rivals []store.Rival) {
	var name claimKey
	if found, err := os.Stat(path); err == nil {
		name = nameKey(filepath.Base(path), found.Size())
	}
	type candidate struct {
		store.Rival
		verified verifier
		file     int
		path     string // This is empty if the candidate is known to have the same path.
	}
	newCandidate := func(c claim, path string) candidate {
		earlier := cmp.Or(c.job.Added.Compare(j.Added), compareJobs(c.job, j)) < 0
		return candidate{store.Rival{Name: c.job.name(), Earlier: earlier}, c.job.verified(), c.file, path}
	}

	var candidates []candidate
	o.table.Lock()
	samePath := o.table.claims.others(j, j.claimed.paths[file])
	for _, c := range samePath {
		candidates = append(candidates, newCandidate(c, ""))
	}
	for _, c := range o.table.claims.others(j, name) {
		if !slices.Contains(samePath, c) {
			inTorrent := filepath.Join(c.job.source.Info.Files[c.file].Path...)
			candidates = append(candidates, newCandidate(c, filepath.Join(c.job.Dir, inTorrent)))
		}
	}
	o.table.Unlock()

	for _, c := range candidates {
		if c.path == "" || localfs.IsSameName(path, c.path) {
			c.Stamp, c.Whole = c.verified.Verified(c.file)
			rivals = append(rivals, c.Rival)
		}
	}
	return rivals
}
