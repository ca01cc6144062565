package daemon

import (
	"cmp"
	"errors"

	"hither/internal/daemon/model"
	"hither/internal/store"
)

// This file changes one torrent. A change is on the disk before it is answered.

// find takes an info-hash, or enough of its start.
func (d *Daemon) find(name string) (*job, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch found := d.named(name); len(found) {
	case 0:
		return nil, errNoTorrent
	case 1:
		return found[0], nil
	}
	return nil, conflict("several info-hashes start with %s; give more digits", name)
}

func (d *Daemon) change(j *job, c model.Change) error {
	resume := c.Repair || c.Paused != nil && !*c.Paused
	d.mu.Lock()
	broken, repair := j.broken, j.repairFor(c)
	var refusal error
	if resume && j.Conflict != "" {
		refusal = d.claims.conflict(j)
	}
	d.mu.Unlock()
	switch {
	case broken != nil || refusal != nil:
		return conflict("%v", cmp.Or(broken, refusal))
	case c.Repair && c.Paused != nil && *c.Paused:
		return refuse(errors.New("a repair resumes the torrent, so it cannot also be paused"))
	}
	if err := j.changePublication(c.Publish, c.Tags); err != nil {
		return err
	}
	if c.Position != nil {
		if err := d.moveTo(j, *c.Position); err != nil {
			return err
		}
	}
	err := j.update(func(e *entry) {
		if e.Paused = *cmp.Or(c.Paused, &e.Paused); resume {
			e.Paused, e.Conflict, e.Repair = false, "", max(e.Repair, repair)
		}
		if c.Repair { // It must be checked anew, even if it runs or has reached its ratio.
			e.Complete, j.stale = false, true
		}
		e.UploadLimit, e.DownloadLimit = *cmp.Or(c.UploadLimit, &e.UploadLimit), *cmp.Or(c.DownloadLimit, &e.DownloadLimit)
		if e.RatioLimit = cmp.Or(c.RatioLimit, e.RatioLimit); e.RatioLimit != nil && *e.RatioLimit < 0 {
			e.RatioLimit = nil
		}
	})
	if err != nil {
		return err
	}
	if resume {
		d.mu.Lock()
		j.fault = nil
		d.mu.Unlock()
	}
	if j.apply(); c.Paused != nil && *c.Paused {
		_, _ = j.save(), d.saveLedger() // These are the run's last counts. The next round of saving tries again.
	}
	return nil
}

// repairFor returns what a change that resumes the job allows it to fetch again. To resume one
// that has been shown to have lost files is to ask for those that it made. It needs the daemon locked.
func (j *job) repairFor(c model.Change) store.Repair {
	switch {
	case c.Repair:
		return store.RepairAll
	case j.loss() != nil && j.state() == model.Failed:
		return store.RepairMade
	}
	return store.RepairNothing
}

func (d *Daemon) moveTo(j *job, position int) error {
	d.moving.Lock()
	defer d.moving.Unlock()
	d.mu.Lock()
	moves := d.movesTo(j, position)
	d.mu.Unlock()
	for _, m := range moves {
		if err := m.job.update(func(e *entry) { e.Order = m.order }); err != nil && (m.job == j || !errors.Is(err, errNoTorrent)) {
			return err
		}
		d.mu.Lock()
		d.review(m.job)
		d.mu.Unlock()
	}
	return nil
}
