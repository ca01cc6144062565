package daemon

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/core/queue"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file starts and stops a job's run, and takes in what the run reports.

// A tuning is what a run can be told without a restart.
type tuning struct {
	limits    engine.Limits
	allowance int64
}

// These need the daemon locked.

func (j *job) tuning() tuning {
	t := tuning{limits: engine.Limits{Up: j.UploadLimit, Down: j.DownloadLimit}}
	if j.Cached != nil {
		t.limits.Down = cmp.Or(j.DownloadLimit, j.d.cfg.Cache.Rate)
	} else if quota := j.standing().Quota(); quota > 0 {
		inEarlierRuns := j.Uploaded - j.status.Uploaded
		t.allowance = max(quota-inEarlierRuns, 1)
	}
	return t
}

func (j *job) shouldRun() bool { return j.verdict == queue.Run && !j.held() && !j.d.stopping }

func (j *job) unsettled() bool {
	return j.shouldRun() != (j.run != nil) || j.run != nil && (j.stale || j.tuned != j.tuning())
}

func (j *job) start() {
	d, tuned := j.d, j.tuning()
	run, err := d.client.Start(j.name(), j.source, agent.Options{
		Dir: j.Dir, Only: j.Only, Priorities: j.priorities, Seed: true, MoveAside: j.MoveAside, Keeper: j,
		Trackers: j.Trackers, DefaultTrackers: j.defaultTrackers(), More: j.More, Peers: slices.Concat(j.Peers, d.cfg.Peers),
		Automatic: j.Cached != nil, Publish: j.Publish, Tags: j.Tags,
		Allowance: tuned.allowance, Changed: func() { d.changes.note(j) },
	})
	j.run, j.fault, j.stale, j.tuned = run, err, false, tuning{allowance: tuned.allowance}
	if err != nil {
		return
	}
	d.running.Go(func() {
		if run.Wait(context.Background()) == nil {
			d.mu.Lock()
			d.review(j)
			j.unrecorded = true
			d.mu.Unlock()
			if err := j.save(); err != nil {
				d.cfg.Log.Warn("cannot store a torrent's progress", "infohash", j.id, "cause", err)
			}
		}
		<-run.Torrent().Done()
		d.mu.Lock()
		defer d.mu.Unlock()
		j.ended(run)
	})
}

// defaultTrackers leaves them out for the cache, which tells only its own trackers.
func (j *job) defaultTrackers() []string {
	if j.Cached != nil {
		return nil
	}
	return slices.Concat(j.DefaultTrackers, j.d.cfg.Trackers)
}

func (j *job) ended(run *agent.Download) {
	if j.run != run {
		return
	}
	j.count()
	j.run = nil
	if err := run.Torrent().Err(); err != nil {
		j.endRepair()
		j.fail(err)
	}
	j.setStatus(engine.Status{})
	j.d.review(j)
}

// fail holds the job for a fault. If a file is lost that the rest of the run can do without, it only starts again.
func (j *job) fail(err error) {
	if loss, ok := errors.AsType[*store.LossError](err); ok && loss.Loss != store.Away && j.status.Loaded && (loss.Skipped || !j.status.Complete) {
		j.stale = true
		return
	}
	if conflict, ok := errors.AsType[*store.ConflictError](err); ok {
		j.lose(conflict)
		j.saveSoon()
	} else {
		j.fault = err
	}
	if j.Cached == nil {
		j.d.cfg.Log.Warn("a torrent has stopped", "name", j.name(), "cause", j.failure())
	}
}

// endRepair follows the run's check, after which the record says which files are being replaced.
func (j *job) endRepair() {
	if j.Repair != store.RepairNothing {
		j.Repair, j.unsaved = store.RepairNothing, true
		j.saveSoon()
	}
}

// saveSoon does not wait for the next round of saving, which tries again if this fails.
func (j *job) saveSoon() {
	if !j.d.stopping {
		j.d.running.Go(func() { _ = j.save() })
	}
}

// recordNames has files that have taken their names recorded soon, so that after a kill they
// are known to be the torrent's. That writes the whole record, so a large one waits for the round.
func (j *job) recordNames() {
	const smallRecord = 5000 // files
	if files := j.run.Files(); files != nil && !j.status.Complete && len(j.paths) <= smallRecord && files.NotWhole() != j.notWhole {
		j.notWhole, j.unrecorded = files.NotWhole(), true
		j.saveSoon()
	}
}

// count takes in what the run has done since it was last counted.
func (j *job) count() {
	if j.run == nil {
		return
	}
	now, was := j.run.Torrent().Glance(), &j.status
	if now.Uploaded != was.Uploaded || now.ByTier != was.ByTier {
		for _, t := range []*traffic{&j.traffic, &j.d.ledger.traffic} {
			t.Uploaded += now.Uploaded - was.Uploaded
			for tier := range t.ByTier {
				t.ByTier[tier] += now.ByTier[tier] - was.ByTier[tier]
			}
		}
		for tier := 0; j.Cached != nil && tier < place.Tiers; tier++ {
			j.d.ledger.Unasked[tier] += now.ByTier[tier] - was.ByTier[tier]
		}
		j.unsaved, j.d.unsavedLedger = true, true
		j.unrecorded = j.unrecorded || now.ByTier != was.ByTier
	}
	if now.Complete && j.run.Files().PutOff() != nil {
		j.stale = true // The next check fails for the lost files, now that they hold up no other.
	}
	if missing := now.Missing() + now.Pending; now.Loaded && !j.stale && (j.Wanted != now.Wanted || j.Missing != missing || j.Complete != now.Complete) {
		j.Wanted, j.Missing, j.Complete, j.unsaved = now.Wanted, missing, now.Complete, true
	}
	if now.Loaded && !was.Loaded && !j.stale {
		j.endRepair()
	}
	j.setStatus(now)
}

func (j *job) setStatus(now engine.Status) {
	all := &j.d.activity
	all.peers += now.Peers - j.status.Peers
	all.down += int64(now.DownRate) - int64(j.status.DownRate)
	all.up += int64(now.UpRate) - int64(j.status.UpRate)
	j.status = now
}

// The rest lock it themselves.

// apply returns once the torrent has started or stopped, as the queue now wants.
func (j *job) apply() {
	j.turn.Lock()
	defer j.turn.Unlock()
	d := j.d
	d.mu.Lock()
	defer d.mu.Unlock()
	j.settling = true
	for d.review(j); j.unsettled(); d.review(j) {
		switch run := j.run; {
		case run == nil:
			j.start()
		case j.stale || !j.shouldRun():
			d.mu.Unlock()
			run.Torrent().Stop()
			d.mu.Lock()
			j.ended(run)
		default:
			tuned := j.tuning()
			j.tuned = tuned
			d.mu.Unlock()
			run.Torrent().Limit(tuned.limits)
			run.Torrent().Allow(tuned.allowance)
			d.mu.Lock()
		}
	}
	j.settling = false
}

// restart has the run follow a change that it cannot be told of. The files are not hashed again.
func (j *job) restart() {
	j.d.mu.Lock()
	j.stale = true
	j.d.mu.Unlock()
	j.apply()
}

// Opening implements agent.Keeper.
func (j *job) Opening(ctx context.Context, info *metainfo.Info, opt *store.Options) (done func(), err error) {
	if err = j.admit(info); err == nil {
		err = j.learn(info)
	}
	if err != nil {
		return nil, err
	}
	j.d.mu.Lock()
	opt.Record, opt.Repair, opt.Rivals = j.record, j.Repair, j.rivals
	j.d.mu.Unlock()
	if err := j.inherit(ctx, info, *opt); err != nil {
		return nil, err
	}
	return j.d.takeTurnAtDisk(ctx)
}

// takeTurnAtDisk waits until few enough torrents are hashing their files.
func (d *Daemon) takeTurnAtDisk(ctx context.Context) (done func(), err error) {
	select {
	case d.checking <- struct{}{}:
		return func() { <-d.checking }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Keep implements agent.Keeper. The job has the record even if the disk has no room for it.
func (j *job) Keep(r *store.Record) error {
	d := j.d
	d.mu.Lock()
	info, moved := j.source.Info, !j.record.Placement.Equal(&r.Placement)
	d.mu.Unlock()
	var held holding
	if moved {
		held = holdingOf(info, r)
	}
	d.mu.Lock()
	if j.record, j.unsavedRecord = r, true; moved {
		d.claims.add(j, held)
	}
	d.mu.Unlock()
	return j.saveRecord()
}
