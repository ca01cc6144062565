package daemon

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"time"

	"hither/internal/agent"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/store"
	"hither/internal/store/localfs"
)

const (
	// maxTorrents bounds the memory that a caller can make the daemon use.
	maxTorrents = 100_000
	// evictionPoll is how long an add waits before it looks again at a job of the cache that
	// has the same torrent, and is being removed.
	evictionPoll = 20 * time.Millisecond
)

// newJob checks a request, and returns the job for it, which is not in the list yet. A relative
// folder is taken to be below defaultDir.
func newJob(src agent.Source, request model.Add, defaultDir string, now time.Time) (*job, error) {
	dir, err := localfs.ExpandHome(request.Dir)
	if err != nil {
		return nil, invalid(err)
	}
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(defaultDir, dir)
	}
	j := &job{id: src.Magnet.ID(), source: src, Entry: database.Entry{
		Dir: filepath.Clean(dir), Only: request.Only, MoveAside: request.MoveAside, Paused: request.Paused,
		Trackers: request.Trackers, DefaultTrackers: request.DefaultTrackers, Peers: request.Peers, Public: request.Public,
		Publication: database.Publication{Publish: request.Publish, Tags: request.Tags},
		Added:       now.UTC().Truncate(time.Second),
	}}
	if err := agent.CheckSources(slices.Concat(request.Trackers, request.DefaultTrackers), request.Peers); err != nil {
		return nil, invalid(err)
	}
	if err := checkPublication(j.Publication, src.Info); err != nil {
		return nil, invalid(err)
	}
	if src.Torrent == nil {
		j.Link = src.Magnet.String()
		return j, nil
	}
	ps, err := agent.Only(src.Info, request.Only)
	if err == nil {
		err = src.Info.Flaw()
	}
	if err != nil {
		return nil, invalid(err)
	}
	j.setMetadata(src.Info, ps)
	return j, nil
}

// An adder puts torrents in the list.
type adder struct {
	table   *table
	db      *database.DB
	saver   *saver
	runner  *runner
	owners  *ownership
	editor  *editor
	remover *remover

	defaultDir      string
	defaultTrackers []string
}

// add lists a torrent and returns its job. If the user has added the torrent before, add merges
// the request into that job.
func (a *adder) add(ctx context.Context, src agent.Source, request model.Add) (_ *job, isNew bool, err error) {
	if a.editor.inFleet && request.Publish && !request.Public {
		return nil, false, errPublishNeedsPublic
	}
	j, err := newJob(src, request, a.defaultDir, time.Now())
	if err != nil {
		return nil, false, err
	}
	existing, err := a.insert(j)
	if err != nil || existing == nil {
		return j, true, err
	}
	return existing, false, a.addAgain(ctx, existing, j, request)
}

func (a *adder) addWithDefaults(ctx context.Context, src agent.Source) error {
	_, _, err := a.add(ctx, src, model.Add{})
	return err
}

// insert stores and lists a new job. If another job has the same torrent, it returns that one
// instead, except that a job of the user's replaces one of the cache's.
func (a *adder) insert(j *job) (existing *job, err error) {
	j.controlMu.Lock() // Others who find the job meanwhile wait on this until it is stored.
	defer j.controlMu.Unlock()
	t := a.table
	t.Lock()
	existing = t.list.sameTorrent(j.source.Magnet)
	keepExisting := existing != nil && !j.replaces(existing)
	t.Unlock()
	if keepExisting {
		return existing, nil
	}

	// The paths are claimed first, so that a conflict leaves the cache its job.
	if err := a.owners.claimPaths(j); err != nil {
		return nil, err
	}
	if existing, err = a.reserve(j); err != nil || existing != nil {
		t.Lock()
		defer t.Unlock()
		t.claims.remove(j)
		return existing, err
	}

	err = a.owners.claimPaths(j) // A link may have got its metadata from the cache's job just now.
	if err == nil && j.source.File != nil {
		err = a.db.SaveTorrentFile(j.id, j.source.File)
	}
	if err == nil {
		// For a link, this deletes any record that an earlier job with the same ID has left.
		err = a.saver.update(j, edit{writes: []database.Write{database.PutRecord(j.id, j.record)}})
	}
	t.Lock()
	defer t.Unlock()
	if err != nil {
		a.remover.unlistLocked(j)
		return nil, err
	}
	j.phase = listed
	t.list.insert(j)
	a.runner.reviewLocked(j)
	return nil, nil
}

// replaces reports whether a new job takes the place of an existing job with the same torrent.
func (j *job) replaces(existing *job) bool { return j.Cached == nil && existing.Cached != nil }

// reserve reserves a new job's ID in the list, and takes over any job of the cache that j replaces.
// If another job keeps the ID, reserve returns that job and reserves nothing.
func (a *adder) reserve(j *job) (existing *job, err error) {
	if j.Cached == nil && isInCacheFolder(j.Dir) {
		return nil, invalidf("%s belongs to the cache, which may delete it; choose another folder", j.Dir)
	}
	t := a.table
	t.Lock()
	defer t.Unlock()
	for {
		existing = t.list.sameTorrent(j.source.Magnet)
		if existing == nil {
			break
		} else if !j.replaces(existing) {
			return existing, nil
		}
		t.Unlock()
		err = a.takeOver(j, existing)
		t.Lock()
		if err != nil {
			return nil, err
		}
	}
	if len(t.list.byID) >= maxTorrents {
		return nil, conflictf("the daemon has %d torrents, which is the limit; remove some", maxTorrents)
	}
	t.list.reserve(j)
	t.schedule.add(j)
	return nil, nil
}

// takeOver takes a job of the cache off the list, and lets j inherit its metadata and its folder.
// The cache's job stays in the database until j is stored under the same key, so that its folder
// is not orphaned if the daemon is killed in between. If the cache's job is being removed already,
// takeOver only waits a moment, and the caller must look again.
func (a *adder) takeOver(j, cached *job) error {
	waitUntilStored(cached)
	if !a.remover.withdraw(cached) {
		time.Sleep(evictionPoll)
		return nil
	}
	cached.saveMu.Lock() // Its record must not be stored after j's.
	defer cached.saveMu.Unlock()
	t := a.table
	t.Lock()
	defer t.Unlock()
	if info := cached.source.Info; info != nil && j.source.Info == nil {
		ps, err := agent.OnlyOfLink(info, j.Only, j.source.Magnet.Files)
		if err != nil {
			cached.phase = listed
			a.runner.reviewLocked(cached)
			return invalid(err)
		}
		j.setMetadata(info, ps)
	}
	j.Inherits, j.ByTier = cached.Dir, cached.ByTier
	t.totals.markAsked(cached.ByTier)
	a.remover.unlistLocked(cached)
	return nil
}

// waitUntilStored returns once the insert of a job has succeeded or failed.
func waitUntilStored(j *job) {
	j.controlMu.Lock()
	j.controlMu.Unlock() //nolint:staticcheck // Only the wait matters.
}

// addAgain applies a second request for j's torrent. The job second was made from that request.
// Its sources are added to j's, and each option that the request gives takes effect.
func (a *adder) addAgain(ctx context.Context, j, second *job, request model.Add) error {
	waitUntilStored(j)
	t := a.table
	t.Lock()
	dir, phase, loadErr, info := j.Dir, j.phase, j.loadErr, j.source.Info
	t.Unlock()
	switch {
	case phase == removing:
		return conflictf("this torrent is just being removed; try again")
	case loadErr != nil:
		return conflictf("the daemon has this torrent already, but %v", loadErr)
	case request.Dir != "" && localfs.RealPath(dir) != localfs.RealPath(second.Dir):
		return conflictf("the daemon has this torrent already, in %s; remove it first", dir)
	}
	if info != nil { // The patterns come first, so that nothing has changed if they are refused.
		ps, err := agent.OnlyOfLink(info, request.Only, second.source.Magnet.Files)
		if err != nil {
			return invalid(err)
		}
		if err := a.editor.selectOnly(ctx, j, ps); err != nil {
			return err
		}
	}
	if publish, tags := publicationOfSecondAdd(request); publish != nil {
		if err := a.editor.changePublication(j, publish, tags); err != nil {
			return err
		}
	}
	if err := a.saver.update(j, mergeEdit(j, second.source.Magnet, request, a.defaultTrackers)); err != nil {
		return err
	}

	bringsMetadata := info == nil && second.source.Info != nil
	var err error
	if bringsMetadata {
		err = a.owners.takeMetadata(j, second.source.Info)
	}
	if _, refused := errors.AsType[*store.ConflictError](err); refused {
		err = conflict(err)
	}
	t.Lock()
	if bringsMetadata {
		j.requestRestart()
	}
	if request.MoveAside && j.loss() == nil { // The job may have failed for a file that was in the way.
		j.runErr = nil
	}
	t.Unlock()
	a.runner.reconcile(j)
	return err
}
