package imports

import (
	"slices"
	"time"
)

const (
	// MinHoldUp is the least time for which a member may leave unclaimed a piece that we need next.
	MinHoldUp = time.Second
	// PassOverTime is how long a member that has held us up loses its turns.
	PassOverTime = 4 * time.Second
)

// A holdUp is a piece that we need next, and that we leave to a member which has not claimed it.
type holdUp struct {
	piece  int
	member *Peer
	since  time.Duration
}

// PassOverIdleMembers bounds the wait for our turn in a cold pull. Call it after each Review, with the
// few pieces that we need next.
//
// The origin has every piece from the start, so if turns ended with time, they would all have ended
// long before a large blob's later pieces were needed. A member therefore keeps its turns until it
// holds us up. Each imports its own pieces from the first on, so one that leaves a piece unclaimed
// which we need next is behind us, or has stopped. For a while the next in line takes its share.
func (r *Rule) PassOverIdleMembers(now time.Duration, needed []int) {
	var holdUps []holdUp
	for _, piece := range needed {
		h := holdUp{piece, r.awaitedMember(now, piece), now}
		if h.member == nil {
			continue
		}
		if i := slices.IndexFunc(r.holdUps, func(old holdUp) bool { return old.piece == piece && old.member == h.member }); i >= 0 {
			h.since = r.holdUps[i].since
		}
		holdUps = append(holdUps, h)
	}
	r.holdUps = holdUps
	for _, h := range holdUps {
		if now-h.since >= max(MinHoldUp, r.Turns.length()) {
			h.member.passedOverUntil = now + PassOverTime
		}
	}
}

// awaitedMember returns the member that is first in line to import a piece, if nothing but our
// place in that line keeps us from importing it. Otherwise it returns nil.
func (r *Rule) awaitedMember(now time.Duration, piece int) (first *Peer) {
	var from *Peer
	for _, p := range r.peers {
		if !p.Closed && p.holdings.Counted() && p.holdings.Has(piece) && !p.lagging && (from == nil || p.At.Cost < from.At.Cost) {
			from = p
		}
	}
	if from == nil || r.MayFetch(now, from, piece).Obstacle != NotOurTurn {
		return nil
	}
	for _, p := range r.peers {
		if r.Turns.inLine(now, p, from, piece) && (first == nil || p.RankKey.Before(&first.RankKey, piece)) {
			first = p
		}
	}
	return first
}
