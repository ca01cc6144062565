package imports

import (
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
)

// OwnClaims holds the claims that this host has made, and tells peers of them. A claim exists only
// while its piece is being downloaded.
type OwnClaims struct {
	*facts
	byPiece map[int]ownClaim
}

type ownClaim struct {
	madeAt time.Duration
	cost   place.Cost // This is the cost of the costliest source that the claim is for.
	rare   bool       // Only seeds held the piece, so the claim concerns far peers too.
	told   []*protocol.Peer
}

// covers reports whether we have claimed a piece for a source that is at least as costly as this one.
func (o *OwnClaims) covers(from *Peer, piece int) bool {
	if len(o.byPiece) == 0 {
		return false
	}
	claim, made := o.byPiece[piece]
	return made && from.At.Cost <= claim.cost
}

// Claim tells the peers whom it concerns that we are fetching a piece from a source. It does nothing
// unless that is an import, or only seeds hold the piece.
//
// It makes no claim for a source that has only ever left us waiting. Each mate in turn would then
// hold up the rest, while another source went unused.
func (o *OwnClaims) Claim(now time.Duration, from *Peer, piece int) {
	if !o.Enabled {
		return
	}
	rare := o.onlySeedsHold(from.source, piece)
	if !rare && !o.Self.IsFar(from.Peer) || from.source.Unresponsive() || from.level.heldNearer.Has(piece) || o.covers(from, piece) {
		return
	}
	claim, made := o.byPiece[piece]
	if !made {
		claim.madeAt = now
	}
	claim.cost, claim.rare = from.At.Cost, rare
	for _, p := range o.peers {
		if p.Cooperates() {
			o.tell(p, piece, &claim)
		}
	}
	if o.byPiece == nil {
		o.byPiece = map[int]ownClaim{}
	}
	o.byPiece[piece] = claim
}

// Tell sends our claim on a piece, if we have one, to a cooperating peer that is new or has moved.
func (o *OwnClaims) Tell(p *Peer, piece int) {
	if claim, made := o.byPiece[piece]; made {
		o.tell(p, piece, &claim)
		o.byPiece[piece] = claim
	}
}

func (o *OwnClaims) tell(p *Peer, piece int, claim *ownClaim) {
	concerned := claim.rare || p.IsMate() && p.At.Cost < claim.cost
	if concerned && !p.holdings.Has(piece) && !slices.Contains(claim.told, p.Peer) {
		claim.told = append(claim.told, p.Peer)
		o.Out.Send(p.Peer, protocol.Claim, protocol.Block{Piece: piece})
	}
}

// Release gives up our claim on a piece, if we have one, and tells the peers that had heard of it.
func (o *OwnClaims) Release(piece int) {
	claim, _ := o.take(piece)
	for _, p := range claim.told {
		o.Out.Send(p, protocol.Release, protocol.Block{Piece: piece})
	}
}

// take removes our claim on a piece and returns it.
func (o *OwnClaims) take(piece int) (claim ownClaim, made bool) {
	claim, made = o.byPiece[piece]
	delete(o.byPiece, piece)
	return claim, made
}

// longestWait returns the age of our oldest claim at the origin of a cold pull, or 0 if we have none.
func (o *OwnClaims) longestWait(now time.Duration) (longest time.Duration) {
	for _, claim := range o.byPiece {
		if claim.cost == originCost {
			longest = max(longest, now-claim.madeAt)
		}
	}
	return longest
}
