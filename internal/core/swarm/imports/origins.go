package imports

import (
	"math"
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/source"
)

const (
	// StrideBytes is the size of a stride: a group of adjacent pieces that, once there is an origin, all have the
	// same order of importers.
	StrideBytes = 1 << 20
	// OriginTurnFactor is how many times longer a turn lasts while an origin is connected. An origin
	// never chokes the first in line, and claims that cross cost a whole run of pieces.
	OriginTurnFactor = 4

	// MateQuiet is how long no new mate must appear before origins are used. The last mate's claims
	// arrive within that time too.
	MateQuiet = 300 * time.Millisecond
	// MaxMateWait is the longest that origins are left unused while mates keep appearing.
	MaxMateWait = 3 * time.Second

	// StreamAfter is how long peers get to deliver before we ask an origin for a whole file.
	StreamAfter = time.Second
	// StreamTurn is how much longer we wait for each peer that is before us in line to do so.
	StreamTurn = 3 * time.Second

	// originCost is the cost of the origin in a cold pull, which is above that of any member.
	originCost place.Cost = math.MaxUint64
)

// An originPhase says whether a swarm uses its origins. It only ever moves forward.
type originPhase uint8

const (
	noOriginYet     originPhase = iota // No origin has connected.
	waitingForMates                    // One has, and is not asked until we have met our mates.
	usingOrigins                       // Origins are asked like any other source.
)

// Origins adapts the rule to web seeds, which differ from peers in three ways.
//
//   - An origin is there before any mate has been met, so we wait for mates before we use it.
//   - A request costs an origin much more than a block does, so it is asked for runs of pieces. The
//     pieces are grouped into strides, and all pieces of a stride have the same line of importers.
//   - A request cannot be taken back, because the answer is on its way at once.
type Origins struct {
	*facts
	count  int // This is how many origins are connected.
	phase  originPhase
	stride int // This is the length of a stride in pieces. It is zero in phase noOriginYet.

	firstAt    time.Duration   // This is when the first origin connected.
	lastMateAt time.Duration   // This is when a mate last appeared, or was about to.
	usedSince  time.Duration   // This is when phase usingOrigins began.
	claimedAt  []time.Duration // This holds, for each stride, when a mate last claimed a piece of it.
}

// Count returns how many origins are connected.
func (o *Origins) Count() int { return o.count }

// Usable reports whether the wait for mates is over, so that origins may be asked for pieces.
func (o *Origins) Usable() bool { return o.phase == usingOrigins }

// Expect prepares for an origin that is about to be added. The content must be loaded.
func (o *Origins) Expect(now time.Duration) {
	if o.phase != noOriginYet {
		return
	}
	o.phase, o.firstAt, o.lastMateAt = waitingForMates, now, now
	o.stride = max(1, StrideBytes/o.Inventory.Layout.PieceLength)
	if o.Self.ColdPull {
		// The driver has met the other members already, and a blob's pieces grow with its size.
		o.phase, o.usedSince, o.stride = usingOrigins, now, 1
	}
	o.claimedAt = make([]time.Duration, o.Inventory.Pieces()/o.stride+1)
}

// Locate returns the location to use for an origin. It makes one in our own site a little costlier
// than our mates, so that they share one copy of what it sends too. In a cold pull it makes every
// origin costlier than any member.
func (o *Origins) Locate(at place.Location) place.Location {
	switch {
	case o.Self.ColdPull:
		at.Cost = originCost
	case at.Tier <= o.Self.SiteTier:
		at.Cost += place.CostOf(1)
	}
	return at
}

// MateAppeared records that a mate has greeted us.
func (o *Origins) MateAppeared(now time.Duration) { o.lastMateAt = now }

// Tick ends the wait for mates, if it is time to.
func (o *Origins) Tick(now time.Duration) {
	if o.phase != waitingForMates {
		return
	}
	if o.Dials.Dialling(place.Ally.Cost()) || slices.ContainsFunc(o.peers, func(p *Peer) bool { return p.IsMate() && !p.Greeted }) {
		o.lastMateAt = now
	}
	if !o.Enabled || now >= min(o.lastMateAt+MateQuiet, o.firstAt+MaxMateWait) {
		o.phase, o.usedSince = usingOrigins, now
	}
}

// StrideStart returns the first piece of a piece's stride, whose line of importers holds for the whole
// stride. Until an origin has connected, each piece is a stride of its own.
func (o *Origins) StrideStart(piece int) int {
	if o.stride <= 1 {
		return piece
	}
	return piece - piece%o.stride
}

// reserveStride leaves the rest of a stride, for another round of turns, to a mate that has just
// claimed a piece of it.
func (o *Origins) reserveStride(now time.Duration, piece int) {
	if o.phase != noOriginYet {
		o.claimedAt[piece/o.stride] = now
	}
}

// turnsStart returns the earliest time from which turns at a piece count while an origin is connected.
func (o *Origins) turnsStart(piece int) time.Duration {
	return max(o.usedSince, o.claimedAt[piece/o.stride])
}

// mayStream replaces the four conditions for an origin that sends only whole files.
//
// A host that is reading a file takes every piece that passes. To begin reading is a last resort, and
// one host does it for all its neighbours, near or far. The first in line begins once nothing arrives
// and nothing is claimed, and after each StreamTurn the next one does.
func (o *Origins) mayStream(now time.Duration, from *Peer) bool {
	if from.source.Order == source.InPass {
		return true
	}
	var wait time.Duration
	for _, p := range o.peers {
		if p.IsOrigin() || p.Closed {
			continue
		}
		wait = max(wait, StreamAfter)
		if !p.reliable() {
			continue
		}
		if slices.ContainsFunc(p.claims, claim.pending) {
			return false
		}
		if o.isAhead(p, 0) && (!o.Self.ColdPull || o.Gates.HasTurn(p.gate, 0)) {
			wait += StreamTurn
		}
	}
	return now-max(o.Progress.LastBlockAt(), from.LastDataAt) >= wait
}

// worthCancelling reports whether it can pay to cancel requests at a source, so as to get their piece
// from another peer. What an origin was asked for is on its way already. If the other peer is no mate,
// the piece would only cross the border a second time.
func worthCancelling(s *source.Source, other *Peer) bool { return !s.IsOrigin() || other.IsMate() }
