package daemon

import (
	"time"

	"hither/internal/core/place"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/engine"
)

// totals holds the sums over all jobs. They are updated with each change, so that a summary
// takes the same time however many jobs there are.
type totals struct {
	ledger        database.Ledger
	ledgerUnsaved bool
	states        map[model.State]int // A state that no job is in has no key.
	activity      activity

	rates      [place.Tiers]float64 // These are the smoothed download rates, in bytes a second.
	lastSample [place.Tiers]int64   // This is what the ledger's ByTier was when the rates were last updated.
}

// activity is the sum of the peers and rates of all runs.
type activity struct {
	peers    int
	down, up int64
}

func newTotals(ledger database.Ledger) totals {
	return totals{ledger: ledger, states: map[model.State]int{}, lastSample: ledger.ByTier}
}

// replace takes a run's old status out of the sums, and puts its new one in.
func (a *activity) replace(was, now *engine.Status) {
	a.peers += now.Peers - was.Peers
	a.down += int64(now.DownRate) - int64(was.DownRate)
	a.up += int64(now.UpRate) - int64(was.UpRate)
}

// addTraffic counts a run's traffic. What the cache fetches also counts as unasked.
func (t *totals) addTraffic(moved database.Traffic, byCache bool) {
	if moved == (database.Traffic{}) {
		return
	}
	t.ledger.AddTraffic(moved)
	t.ledgerUnsaved = true
	if byCache {
		for tier, n := range moved.ByTier {
			t.ledger.Unasked[tier] += n
		}
	}
}

// setPulls takes in the latest totals of the pulls.
func (t *totals) setPulls(latest database.PullTotals) {
	if latest != t.ledger.Pulls {
		t.ledger.Pulls, t.ledgerUnsaved = latest, true
	}
}

// markAsked notes that the user has now asked for bytes that the cache had fetched.
func (t *totals) markAsked(byTier [place.Tiers]int64) {
	for tier, n := range byTier {
		t.ledger.Unasked[tier] = max(t.ledger.Unasked[tier]-n, 0)
	}
	t.ledgerUnsaved = true
}

// setState counts a job under a state. The empty state takes the job out of the counts.
func (t *totals) setState(j *job, state model.State) {
	if j.reported != "" {
		t.states[j.reported]--
		if t.states[j.reported] == 0 {
			delete(t.states, j.reported)
		}
	}
	j.reported = state
	if state != "" {
		t.states[state]++
	}
}

// updateRates averages each tier's latest rate with its earlier ones, because bytes are counted
// only when a whole piece is verified, and so arrive in bursts.
func (t *totals) updateRates(elapsed time.Duration) {
	for tier, rate := range t.rates {
		latest := float64(t.ledger.ByTier[tier]-t.lastSample[tier]) / elapsed.Seconds()
		t.rates[tier] = (rate + latest) / 2
	}
	t.lastSample = t.ledger.ByTier
}
