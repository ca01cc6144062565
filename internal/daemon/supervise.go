package daemon

import (
	"cmp"
	"context"
	"sync"
	"time"

	"hither/internal/base/nap"
	"hither/internal/core/queue"
)

// This file runs the queue. A change to one torrent has that torrent reviewed, and the few
// whose turn it affects. Only the sample of each second and a change of settings visit all.

const (
	sampleEvery = time.Second
	// saveEvery is the most traffic that a kill leaves uncounted. Pieces since then are
	// hashed again, and not lost.
	saveEvery = 10 * time.Second
)

// changes collects the jobs whose runs have news. It never makes a run wait for the daemon's lock.
type changes struct {
	signal chan struct{} // has a value while there is something to take

	mu   sync.Mutex
	jobs []*job
}

func (c *changes) note(jobs ...*job) {
	c.mu.Lock()
	c.jobs = append(c.jobs, jobs...)
	c.mu.Unlock()
	select {
	case c.signal <- struct{}{}:
	default:
	}
}

func (c *changes) take() []*job {
	c.mu.Lock()
	defer c.mu.Unlock()
	jobs := c.jobs
	c.jobs = nil
	return jobs
}

// supervise follows the runs, and tells the event stream what happens.
func (d *Daemon) supervise(ctx context.Context) {
	sample := time.NewTicker(sampleEvery)
	defer sample.Stop()
	for last, at := d.totals(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-d.changes.signal:
			d.mu.Lock()
			for _, j := range d.changes.take() {
				d.review(j)
			}
			d.mu.Unlock()
		case now := <-sample.C:
			d.mu.Lock()
			for _, j := range d.jobs {
				if j.run != nil {
					j.recordNames()
					d.review(j)
				}
			}
			for tier, rate := range d.rates { // pieces come in lumps
				d.rates[tier] = (rate + float64(d.ledger.ByTier[tier]-last.ByTier[tier])/now.Sub(at).Seconds()) / 2
			}
			last, at = d.ledger.traffic, now
			d.mu.Unlock()
			if d.sampled.Store(&now); d.events.heard() {
				d.events.publish(event{summary: new(d.summary())})
			}
		}
	}
}

func (d *Daemon) totals() traffic {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.ledger.traffic
}

// These need the daemon locked.

// reconsider follows a change of settings.
func (d *Daemon) reconsider() {
	affected := d.line.SetSlots(*d.settings.MaxDownloads)
	if ratio := *d.settings.RatioLimit; ratio != d.reviewedRatio {
		affected, d.reviewedRatio = d.jobs, ratio
	}
	d.changes.note(affected...)
}

func (j *job) standing() queue.Torrent {
	return queue.Torrent{
		Held: j.held(), Complete: j.Complete, StalledFor: j.status.StalledFor,
		Size: j.size, Uploaded: j.Uploaded, Ratio: *cmp.Or(j.RatioLimit, j.d.settings.RatioLimit),
	}
}

// review brings the queue up to date with one job.
func (d *Daemon) review(j *job) {
	j.count()
	wasBusy := d.userBusy()
	affected := d.line.Set(j, j.Order, j.Cached == nil && j.standing().NeedsSlot())
	j.judge()
	for _, other := range affected {
		other.judge()
	}
	if d.userBusy() != wasBusy {
		for cached := range d.cached {
			cached.judge()
		}
	}
}

// judge decides whether the job is to run, and has that carried out.
func (j *job) judge() {
	d := j.d
	if j.Cached != nil {
		j.verdict = j.judgeCached(d.userBusy())
	} else {
		j.verdict = j.standing().Judge(d.line.HasSlot(j))
	}
	if j.unsettled() && !j.settling && !d.stopping {
		j.settling = true
		d.running.Go(j.apply)
	}
	if state := j.state(); state != j.shown && j.stored && !j.removed {
		j.show(state)
		if d.events.heard() {
			d.events.publish(event{torrent: new(j.line())})
		}
	}
}

// The rest lock it themselves.

func (d *Daemon) keepProgress(ctx context.Context) {
	for ok := true; ok; ok = nap.For(ctx, saveEvery) {
		if err := d.saveProgress(); err != nil {
			d.cfg.Log.Warn("cannot store the progress", "cause", err)
		}
	}
}

// saveProgress stores all that has changed. Writes that wait together share a transaction.
func (d *Daemon) saveProgress() error {
	var (
		writing sync.WaitGroup
		failure error
	)
	d.mu.Lock()
	for _, j := range d.jobs {
		if j.broken != nil || !j.unsaved && !j.unsavedRecord && !j.unrecorded {
			continue
		}
		writing.Go(func() {
			err := j.save()
			d.mu.Lock()
			defer d.mu.Unlock()
			failure = cmp.Or(failure, err)
		})
	}
	d.mu.Unlock()
	writing.Wait()
	return cmp.Or(failure, d.saveLedger())
}

// saveLedger also writes after a commit has failed, which shows when the disk has room again.
func (d *Daemon) saveLedger() error {
	d.saving.Lock()
	defer d.saving.Unlock()
	d.mu.Lock()
	now, unsaved := d.ledger, d.unsavedLedger
	d.unsavedLedger = false
	d.mu.Unlock()
	if !unsaved && !d.db.failing.Load() {
		return nil
	}
	err := d.db.commit(put(own, []byte(ledgerKey), &now))
	d.mu.Lock()
	defer d.mu.Unlock()
	d.unsavedLedger = d.unsavedLedger || unsaved && err != nil
	return err
}
