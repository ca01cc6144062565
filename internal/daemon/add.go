package daemon

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"hither/internal/agent"
	"hither/internal/daemon/model"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file adds torrents. As with every change, that is on the disk before it is answered.

// maxSources bounds each list of trackers, web seeds or peers that adds can build up for a torrent.
const maxSources = 1000

func (d *Daemon) newJob(src agent.Source, ask model.Add) (*job, error) {
	dir, err := store.ExpandHome(ask.Dir)
	if err != nil {
		return nil, refuse(err)
	}
	j := &job{d: d, id: src.Magnet.ID(), source: src, entry: entry{
		Dir: filepath.Clean(dir), Only: ask.Only, Trackers: ask.Trackers, DefaultTrackers: ask.DefaultTrackers, Peers: ask.Peers,
		MoveAside: ask.MoveAside, Paused: ask.Paused, Added: time.Now().UTC().Truncate(time.Second),
	}}
	if !filepath.IsAbs(j.Dir) {
		j.Dir = filepath.Join(d.cfg.Dir, j.Dir)
	}
	if err := agent.CheckSources(slices.Concat(ask.Trackers, ask.DefaultTrackers), ask.Peers); err != nil {
		return nil, refuse(err)
	}
	j.publication = publication{ask.Publish, ask.Tags}
	if err := j.check(src.Info); err != nil {
		return nil, refuse(err)
	}
	if src.Torrent == nil {
		j.Link = src.Magnet.String()
		return j, nil
	}
	ps, err := agent.Only(src.Info, ask.Only)
	if err == nil {
		err = src.Info.Flaw()
	}
	if err != nil {
		return nil, refuse(err)
	}
	j.setInfo(src.Info, ps)
	return j, nil
}

// setInfo gives a job its metadata, and its first priorities.
func (j *job) setInfo(info *metainfo.Info, ps agent.Priorities) {
	j.source.Info, j.priorities, j.unsavedPages = info, ps, true
	j.countSelected()
	j.Learned, j.Only, j.Wanted, j.Missing = j.Link != "", nil, j.size, j.size
}

// add returns the torrent that is there already, if that is in the same folder.
func (d *Daemon) add(ctx context.Context, src agent.Source, ask model.Add) (_ *job, isNew bool, err error) {
	j, err := d.newJob(src, ask)
	if err != nil {
		return nil, false, err
	}
	first, err := d.store(j)
	if err != nil || first == nil {
		return j, true, err
	}
	return first, false, first.addAgain(ctx, j, ask)
}

// store lists a new job, unless the daemon has that torrent. Then it returns the job that has it.
func (d *Daemon) store(j *job) (first *job, err error) {
	j.turn.Lock() // until it is stored
	defer j.turn.Unlock()
	d.mu.Lock()
	first = d.twin(j)
	known := first != nil && (first.Cached == nil || j.Cached != nil)
	d.mu.Unlock()
	if known {
		return first, nil
	}
	if err = j.claimPaths(); err == nil { // This comes first, so that a refusal leaves the cache its entry.
		first, err = d.enlistOver(j)
	}
	if err != nil || first != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.claims.drop(j)
		return first, err
	}

	if err = j.claimPaths(); err == nil && j.source.File != nil { // The cache may have given a link its metadata.
		err = d.db.keepFile(j.id, j.source.File)
	}
	if err == nil {
		err = j.update(func(*entry) {}, j.recordWrite())
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err != nil {
		d.delist(j)
		return nil, err
	}
	j.stored = true
	d.insert(j)
	d.review(j)
	return nil, nil
}

// recordWrite stores the job's first record, or deletes what an earlier job of its ID had.
func (j *job) recordWrite() write {
	if j.record == nil {
		return write{shelf: records, key: j.id[:]}
	}
	return put(records, j.id[:], j.record)
}

// claimPaths settles where the files of a job that is not yet listed go, once its metadata is known.
func (j *job) claimPaths() error {
	if j.source.Info == nil || j.record != nil {
		return nil
	}
	record, held, err := j.d.inspect(j.Dir, j.source.Info, j.priorities)
	if err != nil {
		return refuse(err)
	}
	j.d.mu.Lock()
	defer j.d.mu.Unlock()
	j.record = record
	j.d.claims.add(j, held)
	if err := j.d.claims.conflict(j); err != nil {
		j.d.claims.drop(j)
		return conflict("%v", err)
	}
	return nil
}

// inspect makes a torrent's first record. If other torrents lie on a disk that belongs above its
// folder and is not mounted, the record has this one wait for that too.
func (d *Daemon) inspect(dir string, info *metainfo.Info, ps agent.Priorities) (*store.Record, holding, error) {
	record, err := store.Inspect(dir, info, ps.Selection(info).Skip)
	if err != nil {
		return nil, holding{}, err
	}
	d.mu.Lock()
	mounts := slices.Collect(maps.Keys(d.claims.mounts))
	d.mu.Unlock()
	for _, mount := range mounts {
		record.Expect(mount)
	}
	return record, holdingOf(info, record), nil
}

func (d *Daemon) enlist(j *job) (other *job, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if other = d.twin(j); other != nil {
		return other, nil
	}
	if len(d.byID) >= maxTorrents {
		return nil, conflict("the daemon has %d torrents, which is the limit; remove some", maxTorrents)
	}
	if d.reserve(j); j.Cached != nil {
		d.cached[j] = true
	}
	return nil, nil
}

// learn stores the metadata of a link. If a pattern matches nothing it fails, and the files
// are listed for the user to choose again.
func (j *job) learn(info *metainfo.Info) error {
	d := j.d
	j.learning.Lock()
	defer j.learning.Unlock()
	d.mu.Lock()
	known, only, chosen := j.source.Info != nil, j.Only, j.source.Magnet.Files
	d.mu.Unlock()
	if known {
		return nil
	}
	ps, unmatched := agent.OnlyOfLink(info, only, chosen)
	record, held, err := d.inspect(j.Dir, info, ps)
	if err == nil {
		err = d.db.keepFile(j.id, (&metainfo.Torrent{Info: info}).Encode())
	}
	if err != nil {
		return err
	}
	j.saving.Lock() // No write of the entry may be under way, since it would lack the pages.
	d.mu.Lock()
	j.setInfo(info, ps)
	j.record, j.unsaved, j.unsavedRecord = record, true, true
	d.indexHashes(j)
	d.claims.add(j, held)
	refusal := d.claims.conflict(j)
	if refusal != nil {
		j.lose(refusal)
	}
	d.mu.Unlock()
	j.saving.Unlock()
	return errors.Join(j.update(func(*entry) {}), j.saveRecord(), unmatched, refusal)
}

// addAgain applies a second request for the torrent, from which second was made: its sources
// join those of the first, and each option that it gives takes effect.
func (j *job) addAgain(ctx context.Context, second *job, ask model.Add) error {
	d := j.d
	j.turn.Lock() // so that it is stored by now
	d.mu.Lock()
	dir, removed, broken, info := j.Dir, j.removed, j.broken, j.source.Info
	d.mu.Unlock()
	j.turn.Unlock()
	switch {
	case removed:
		return conflict("this torrent is just being removed; try again")
	case broken != nil:
		return conflict("the daemon has this torrent already, but %v", broken)
	case ask.Dir != "" && store.RealPath(dir) != store.RealPath(second.Dir):
		return conflict("the daemon has this torrent already, in %s; remove it first", dir)
	}
	if info != nil { // The patterns are tried first, so that a refusal changes nothing.
		ps, err := agent.OnlyOfLink(info, ask.Only, second.source.Magnet.Files)
		if err != nil {
			return refuse(err)
		}
		if err := j.selectOnly(ctx, ps); err != nil {
			return err
		}
	}
	if err := j.publishToo(ask); err != nil {
		return err
	}
	var changed bool
	err := j.update(func(e *entry) { changed = j.merge(e, second, ask) })
	if err != nil {
		return err
	}
	if info == nil && second.source.Info != nil {
		changed, err = true, j.learn(second.source.Info)
	}
	if _, refused := errors.AsType[*store.ConflictError](err); refused {
		err = conflict("%v", err)
	}
	d.mu.Lock()
	if j.stale = j.stale || changed; ask.MoveAside && j.loss() == nil {
		j.fault = nil
	}
	d.mu.Unlock()
	j.apply()
	return err
}

// merge puts the sources and options of a second request into the job's entry. It reports
// whether the run must start again to use them.
func (j *job) merge(e *entry, second *job, ask model.Add) (changed bool) {
	extend := func(list *[]string, more []string, known ...[]string) {
		if more = agent.Unknown(more, append(known, *list)...); len(more) > 0 {
			all := slices.Concat(more, *list) // If there are too many, the oldest go.
			*list, changed = all[:min(len(all), maxSources)], true
		}
	}
	first, link := j.source.Magnet, second.source.Magnet
	extend(&e.Trackers, ask.Trackers)
	if j.mayBePublic() {
		extend(&e.DefaultTrackers, ask.DefaultTrackers, j.d.cfg.Trackers)
	}
	extend(&e.Peers, ask.Peers)
	extend(&e.More.Peers, link.Peers, first.Peers, e.Peers)
	extend(&e.More.Trackers, link.Trackers, first.Trackers)
	extend(&e.More.WebSeeds, link.WebSeeds, first.WebSeeds)
	if j.source.Info == nil && len(ask.Only) > 0 {
		e.Only, changed = ask.Only, true
	} else if j.source.Info == nil && link.Files != nil {
		j.source.Magnet.Files = link.Files
		e.Link, e.Only, changed = j.source.Magnet.String(), nil, true
	}
	changed = changed || ask.MoveAside && !e.MoveAside
	e.MoveAside, e.Paused = e.MoveAside || ask.MoveAside, e.Paused || ask.Paused
	return changed
}

// selectOnly makes the selection that of ps, unless that is nil. Files that stay selected keep their priorities.
func (j *job) selectOnly(ctx context.Context, ps agent.Priorities) error {
	var want, skip []int
	j.d.mu.Lock()
	for i, p := range ps {
		if was := j.priorities.Of(i); p == agent.Skip && was != agent.Skip {
			skip = append(skip, i)
		} else if p != agent.Skip && was == agent.Skip {
			want = append(want, i)
		}
	}
	j.d.mu.Unlock()
	if err := j.prioritize(ctx, want, agent.Normal); err != nil {
		return err
	}
	if err := j.prioritize(ctx, skip, agent.Skip); err != nil {
		return fmt.Errorf("selected the files, but cannot skip the others: %w", err)
	}
	return nil
}
