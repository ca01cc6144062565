package daemon

import (
	"sync"

	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
)

// A table is the state that the daemon's parts share. Its lock guards all its fields, and most
// fields of every job.
type table struct {
	sync.Mutex
	list     jobList
	schedule schedule
	claims   claims
	totals   totals
	settings model.Settings // These are in force, so every field is set.
	cache    *timedCache    // This is nil while the cache is off.
}

// newTable lists the stored torrents. The fields of overrides take precedence over the stored settings.
func newTable(ledger database.Ledger, torrents []database.Torrent, overrides model.Settings, cacheRate int64) *table {
	t := &table{
		list: newJobList(), schedule: newSchedule(cacheRate), claims: newClaims(), totals: newTotals(ledger),
		settings: overlay(overlay(defaultSettings(), ledger.Settings), overrides),
	}
	jobs := make([]*job, len(torrents))
	for i := range torrents {
		j := jobFromStored(&torrents[i])
		if j.source.Info != nil {
			t.claims.set(j, claimKeysOf(j.source.Info, j.record))
		}
		t.schedule.add(j)
		jobs[i] = j
	}
	t.list.insertAll(jobs)
	return t
}

// find returns the job whose info-hash is name, or starts with it.
func (t *table) find(name string) (*job, error) {
	t.Lock()
	defer t.Unlock()
	switch found := t.list.named(name); len(found) {
	case 0:
		return nil, errNoTorrent
	case 1:
		return found[0], nil
	}
	return nil, conflictf("several info-hashes start with %s; give more digits", name)
}
