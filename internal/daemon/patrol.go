package daemon

import (
	"context"
	"errors"

	"hither/internal/agent"
	"hither/internal/base/nap"
	"hither/internal/store"
)

// This file keeps looking at the disk. It finds seeds whose files are gone or have changed
// while nobody reads them, and torrents whose disk or files have come back.

const (
	// lookupsPerRound bounds the files that are looked up each second, for all torrents together.
	lookupsPerRound = 250
	// minLookups is the least that a torrent gets when its turn comes.
	minLookups = 16
)

// patrol visits the jobs in turn. A lookup on a dead network disk may never return, so the
// daemon does not wait for it to end.
func (d *Daemon) patrol(ctx context.Context) {
	for next := 0; nap.For(ctx, sampleEvery); {
		d.mu.Lock()
		count := len(d.jobs)
		share := max(lookupsPerRound/max(d.census.watched(), 1), minLookups)
		d.mu.Unlock()
		for visited, left := 0, lookupsPerRound; visited < count && left > 0 && ctx.Err() == nil; visited++ {
			next++
			left -= d.visit(ctx, next, share)
		}
	}
}

// visit looks at one job, and returns how many lookups that took.
func (d *Daemon) visit(ctx context.Context, turn, share int) (lookups int) {
	d.mu.Lock()
	if len(d.jobs) == 0 {
		d.mu.Unlock()
		return 0
	}
	j := d.jobs[turn%len(d.jobs)]
	run, loss, seeding := j.run, j.loss(), j.run != nil && j.status.Complete && !j.rechecking
	d.mu.Unlock()
	switch {
	case loss != nil:
		if loss.MayBeMended() {
			j.retryAfter(loss)
		}
		return 1
	case seeding:
		lookups, suspects := run.Files().Suspects(share)
		if len(suspects) > 0 {
			j.startRecheck(ctx, run, suspects)
		}
		return lookups
	}
	return 0
}

func (j *job) retryAfter(loss *store.LossError) {
	d := j.d
	d.mu.Lock()
	defer d.mu.Unlock()
	if j.loss() == loss {
		j.fault = nil
		d.review(j)
	}
}

func (j *job) startRecheck(ctx context.Context, run *agent.Download, suspects []int) {
	d := j.d
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopping {
		return
	}
	j.rechecking = true
	d.running.Go(func() {
		err := d.recheck(ctx, run, suspects)
		d.mu.Lock()
		defer d.mu.Unlock()
		if j.rechecking = false; j.run != run {
			return
		}
		// Any other error, such as a lack of descriptors, says nothing about the files.
		if _, lost := errors.AsType[*store.LossError](err); lost {
			j.fail(err)
			d.review(j)
		}
		j.unrecorded = true
	})
}

func (d *Daemon) recheck(ctx context.Context, run *agent.Download, suspects []int) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-run.Torrent().Done():
			cancel()
		case <-ctx.Done():
		}
	}()
	if err := run.Files().Doubt(ctx, suspects); err != nil {
		return err
	}
	done, err := d.takeTurnAtDisk(ctx)
	if err != nil {
		return err
	}
	defer done()
	return run.Files().Recheck(ctx, suspects)
}
