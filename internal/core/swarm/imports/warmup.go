package imports

import (
	"slices"
	"time"
)

// WarmUpTime is the longest that a new host holds back requests while it is still meeting cheaper peers.
const WarmUpTime = 2 * time.Second

// MemberWait is the longest that a cold pull waits for a member to say what it holds. The link to it
// is usually standing, so one that takes longer has most likely frozen.
const MemberWait = 600 * time.Millisecond

// warmUp keeps a host that has just started from importing everything before it has met its mates.
// Far peers may well answer first.
type warmUp struct {
	started        bool
	until          time.Duration
	noImportsUntil time.Duration // Before this time nothing is imported, whomever we have met.
}

// startOnce begins the warm-up when the first peer is counted.
func (w *warmUp) startOnce(now time.Duration) {
	if !w.started {
		w.started = true
		w.restart(now)
	}
}

func (w *warmUp) restart(now time.Duration) { w.until = now + WarmUpTime }

// holdsBack reports whether it is too early to ask a source for a new piece. It is while we are about
// to learn what a cheaper peer holds, and for a far source also while our role in the site is undecided.
func (w *warmUp) holdsBack(now time.Duration, f *facts, from *Peer) bool {
	switch {
	case !f.Enabled:
		return false
	case now < w.noImportsUntil && f.Self.IsFar(from.Peer):
		return true
	case now >= w.until:
		return false
	case f.Self.IsFar(from.Peer) && f.Gates.Undecided(now):
		return true
	case f.Self.ColdPull && now >= w.until-WarmUpTime+MemberWait:
		return false
	}
	return f.Dials.Dialling(from.At.Cost) || slices.ContainsFunc(f.peers, func(p *Peer) bool {
		return !p.Closed && p.At.Cost < from.At.Cost && (!p.holdings.Known || !p.holdings.Counted())
	})
}
