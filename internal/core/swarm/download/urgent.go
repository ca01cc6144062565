package download

import (
	"slices"
	"time"

	"hither/internal/core/swarm/requests"
	"hither/internal/core/swarm/source"
)

// This file has what a cold pull does differently for the urgent pieces, which its readers need next.

// ReaderPatience is how long an urgent piece waits before it goes first even at a contended member.
const ReaderPatience = 2 * time.Second

// goesFirst reports whether the ith urgent piece is asked of a peer before all others. Mates that
// read in step have the same urgent pieces. If they asked a member that is far ahead for those, it
// would send every piece to each of them, and they would never have anything to give each other.
func (c *chooser) goesFirst(now time.Duration, p *Peer, i int) bool {
	if !c.Self.ColdPull {
		return true
	}
	return !p.rule.Lagging() && (now-c.priorities.urgentSince[i] >= ReaderPatience || !c.Rule.Contended(p.rule))
}

// rescueUrgentPieces turns to a peer, however busy it is, for the urgent pieces that others are late
// with. In a cold pull no peer is idle before the end, and a reader cannot wait for that.
func (sc *scheduler) rescueUrgentPieces(now time.Duration, p *Peer) {
	if !p.source.Answering() || p.rule.Lagging() {
		return
	}
	for _, piece := range sc.chooser.priorities.urgent {
		part := sc.Requests.Partial(piece)
		if part == nil || part.Outstanding() == 0 || !sc.canTakeOver(now, p, piece) {
			continue
		}
		sc.cancelAtLaggingPeers(now, part)
		late := sc.lateAfter(p, piece)
		for i := range part.Blocks() {
			if part.Late(now, i, late) && sc.Requests.Limit.Open() {
				sc.Rule.OwnClaims.Claim(now, p.rule, piece)
				sc.Requests.Ask(now, p.source, part, i)
			}
		}
	}
}

// canTakeOver reports whether a peer may be asked for a started piece, and owes us none of it.
func (sc *scheduler) canTakeOver(now time.Duration, p *Peer, piece int) bool {
	ofPiece := func(r source.Request) bool { return r.Piece == piece }
	return p.source.Offers(piece) && p.source.Order == source.AnyOrder && !sc.Blame.NeedsOneSender(piece) &&
		!slices.ContainsFunc(p.source.Queue.Requests(), ofPiece) && sc.Rule.MayFetch(now, p.rule, piece).Allowed()
}

func (sc *scheduler) cancelAtLaggingPeers(now time.Duration, part *requests.Partial) {
	for _, p := range sc.active {
		if p.rule.Lagging() {
			sc.Requests.CancelPiece(now, part, func(s *source.Source) bool { return s == p.source })
		}
	}
}

// hasOverduePiece reports whether a peer can be asked for a piece that has been urgent for ReaderPatience.
func (c *chooser) hasOverduePiece(now time.Duration, p *Peer) bool {
	for i, piece := range c.priorities.urgent {
		part := c.Requests.Partial(piece)
		unasked := c.Inventory.Picker.IsOpen(piece) || part != nil && part.Free() > 0
		if unasked && now-c.priorities.urgentSince[i] >= ReaderPatience && p.source.Offers(piece) && c.Rule.MayFetch(now, p.rule, piece).Allowed() {
			return true
		}
	}
	return false
}
