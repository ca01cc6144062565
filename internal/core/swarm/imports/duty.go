package imports

import (
	"time"

	"hither/internal/core/swarm/pick"
)

// A host that has waited in vain for the gates imports in their place, for standInFactor times as long as it waited.
const standInFactor = 4

// Duty is the third condition of the rule: we import only if we are one of the hosts that do so for
// our site. Package gates elects those. Duty bounds the wait for them: if a piece is on offer outside
// for too long while nothing new enters the site, we stand in for the gates for a while.
type Duty struct {
	*facts
	importing    bool
	waitingSince time.Duration // This is when a piece last came nearer, or when none was waiting outside.
	standInUntil time.Duration
}

// Importing reports whether we import at all, because we are a gate, or stand in for the gates, or
// the rule is lifted.
func (d *Duty) Importing() bool { return d.importing }

// covers reports whether we import a particular piece.
func (d *Duty) covers(now time.Duration, piece int) bool {
	return d.importing && (now < d.standInUntil || !d.Gates.Deferred().Has(piece))
}

func (d *Duty) restartWait(now time.Duration) { d.waitingSince = now }

// update sets importing, and reports whether it has changed.
func (d *Duty) update(now time.Duration, ruleLifted bool) (changed bool) {
	was := d.importing
	d.importing = d.Gates.IsGate() || now < d.standInUntil || ruleLifted
	return d.importing != was
}

// watchGates begins to stand in for the gates if we have waited for them longer than patience. It reports
// whether we rely on other hosts to import any piece. If we do not, it only restarts the wait.
func (d *Duty) watchGates(now, patience time.Duration) (relying bool) {
	if d.Gates.IsGate() && !d.Gates.DefersAny() {
		d.restartWait(now)
		return false
	}
	if !d.surveyFarPeers(now, d.Inventory.Picker) || now < d.standInUntil {
		d.restartWait(now)
	}
	if now-d.waitingSince >= patience {
		d.standInUntil = now + standInFactor*patience
	}
	return true
}

// surveyFarPeers reports whether a piece that we leave to others is waiting outside the site. It also
// tells the gates of each far seed that alone holds such a piece, since they may not know that seed.
func (d *Duty) surveyFarPeers(now time.Duration, picker *pick.Picker) (waiting bool) {
	for _, p := range d.peers {
		if p.holdings.Wanted() == 0 || !d.Self.IsFar(p.Peer) {
			continue
		}
		waiting = waiting || d.Progress.Starved(now)
		for piece := range picker.Rarest(p.holdings.Set(), p.level.heldNearer, d.Rand) {
			if d.Gates.IsGate() && !d.Gates.Deferred().Has(piece) {
				continue
			}
			waiting = true
			if d.onlySeedsHold(p.source, piece) {
				d.Gates.ReportSeed(p.gate)
			}
			break
		}
	}
	return waiting
}
