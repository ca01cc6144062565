package download

import (
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/pick"
	"hither/internal/core/swarm/requests"
	"hither/internal/core/swarm/source"
)

const (
	// An unfinished piece can be passed on to nobody. So we finish pieces before we start rarer ones, once
	// more than maxPartials are unfinished and their full size would take longer than partialTime to download.
	maxPartials = 2
	partialTime = 5 * time.Second
	// Even then, a seed is asked for a new piece if nobody in our site holds it and at most scarceHolders other
	// peers do, seeds aside. A seed's uplink is best spent on what few others can give.
	scarceHolders = 2
	// sampleSize is how many equally rare pieces are compared to find the one at which our turn comes first.
	sampleSize = 16

	// noPiece is returned in place of the number of a piece when there is none.
	noPiece = -1
)

// The chooser decides which piece to ask of a peer next. Every piece that it returns has a free block,
// is offered by the peer, and is allowed by the import rule. It starts the piece if that is new.
type chooser struct {
	*Config
	priorities priorities
}

// picker returns the inventory's picker. Naming its type makes this package import package pick. Only
// then does the compiler inline a loop over Rarest, which otherwise allocates.
func (c *chooser) picker() *pick.Picker { return c.Inventory.Picker }

// choose returns the next piece for a peer, or nil. In order of preference, that is an urgent piece, a
// started piece that this peer or no peer is working on, or the rarest piece. The rarest may be a new
// one, or one that another peer is working on.
func (c *chooser) choose(now time.Duration, p *Peer) *requests.Partial {
	for i, piece := range c.priorities.urgent {
		if !c.goesFirst(now, p, i) {
			continue
		}
		if part := c.tryPiece(now, p, piece); part != nil {
			return part
		}
	}
	picker := c.picker()
	var shared *requests.Partial
	for _, part := range c.Requests.Partials() {
		if part.Free() == 0 || !p.source.Offers(part.Piece) || !c.Rule.MayFetch(now, p.rule, part.Piece).Allowed() {
			continue
		}
		if part.Owner == p.source || part.Outstanding() == 0 {
			return part
		}
		if !c.Blame.Suspect(part.Piece) && (shared == nil || picker.Rarity(part.Piece) < picker.Rarity(shared.Piece)) {
			shared = part
		}
	}
	finishFirst := shared != nil && c.tooManyPartials(now)
	if finishFirst && !p.holdings.IsSeed() {
		return shared
	}
	piece := c.newPiece(now, p)
	if piece == noPiece || finishFirst && picker.Rarity(piece) > scarceHolders || shared != nil && picker.Rarity(shared.Piece) <= picker.Rarity(piece) {
		return shared
	}
	return c.Requests.Start(now, piece)
}

// tryPiece returns a particular piece if the peer can be asked for a block of it, and otherwise nil.
func (c *chooser) tryPiece(now time.Duration, p *Peer, piece int) *requests.Partial {
	part := c.Requests.Partial(piece)
	joinable := part != nil && part.Free() > 0 && (part.Owner == p.source || part.Outstanding() == 0 || !c.Blame.Suspect(piece))
	if !joinable && !c.picker().IsOpen(piece) || !p.source.Offers(piece) || !c.Rule.MayFetch(now, p.rule, piece).Allowed() {
		return nil
	}
	if joinable {
		return part
	}
	return c.Requests.Start(now, piece)
}

func (c *chooser) tooManyPartials(now time.Duration) bool {
	n := len(c.Requests.Partials())
	return n > maxPartials && float64(n*c.Inventory.Layout.PieceLength) > c.Requests.Rate(now)*partialTime.Seconds()
}

// newPiece returns the best piece for a peer among those that are not started, or noPiece.
func (c *chooser) newPiece(now time.Duration, p *Peer) int {
	if p.source.Choking() {
		for _, piece := range p.source.Allowed() {
			if c.picker().IsOpen(piece) && p.holdings.Has(piece) && c.Rule.MayFetch(now, p.rule, piece).Allowed() {
				return piece
			}
		}
		return noPiece
	}
	if !c.Rule.MayStartPieces(now, p.rule) {
		return noPiece
	}
	if c.Self.ColdPull {
		return c.earlyPiece(now, p)
	}
	piece := c.rarestOfBestClass(now, p)
	if piece != noPiece && p.IsOrigin() {
		return c.fitIntoRun(now, p, piece)
	}
	return piece
}

// rarestOfBestClass returns the rarest piece of the highest priority at which the peer has one for us.
func (c *chooser) rarestOfBestClass(now time.Duration, p *Peer) int {
	for _, class := range c.priorities.classes {
		if piece := c.rarest(now, p, c.priorities.intersect(class, p.holdings.Set())); piece != noPiece {
			return piece
		}
	}
	return c.rarest(now, p, p.holdings.Set())
}

// rarest returns the rarest among some of a peer's pieces that we may start, or noPiece. Among equally
// rare ones it takes the piece for which we are earliest in line, so that mates who choose at the same
// moment choose different pieces.
func (c *chooser) rarest(now time.Duration, p *Peer, among bitset.Set) int {
	picker := c.picker()
	best, bestTurn, sampled, lastStride := noPiece, 0, 0, noPiece
	for piece := range picker.Rarest(among, c.Rule.HeldNearer(now, p.rule), c.Rand) {
		if best != noPiece && picker.Rarity(piece) > picker.Rarity(best) {
			break
		}
		stride := c.Rule.Origins.StrideStart(piece)
		if stride == lastStride {
			continue // It has the same line of importers as the piece before.
		}
		verdict := c.Rule.MayFetch(now, p.rule, piece)
		if !verdict.Allowed() {
			continue
		}
		if best == noPiece || verdict.Turn < bestTurn {
			best, bestTurn = piece, verdict.Turn
		}
		lastStride = stride
		sampled++
		if verdict.Turn == 0 || sampled == sampleSize {
			break
		}
	}
	return best
}

// fitIntoRun returns the piece to ask of an origin in place of the best one, so that its requests form long
// runs. It takes the piece that continues the last run, if that is as good as the best. Otherwise it steps back
// from the best piece for as long as the piece before is as good and is in the same stride.
func (c *chooser) fitIntoRun(now time.Duration, p *Peer, best int) int {
	picker := c.picker()
	bestTurn := c.Rule.MayFetch(now, p.rule, best).Turn
	asGood := func(piece int) bool {
		if !picker.IsOpen(piece) || !p.holdings.Has(piece) || picker.Rarity(piece) > picker.Rarity(best) || c.priorities.class(piece) > c.priorities.class(best) {
			return false
		}
		verdict := c.Rule.MayFetch(now, p.rule, piece)
		return verdict.Allowed() && verdict.Turn <= bestTurn
	}
	if p.nextPiece > 0 && asGood(p.nextPiece) {
		return p.nextPiece
	}
	for best > c.Rule.Origins.StrideStart(best) && asGood(best-1) {
		best--
	}
	return best
}

// chooseForOrigin is like choose, but it reads an origin that sends only whole files from front to back.
// To go back would download a file again, so that waits until the present pass has ended.
func (c *chooser) chooseForOrigin(now time.Duration, p *Peer) *requests.Partial {
	s := p.source
	if s.Order == source.AnyOrder {
		return c.choose(now, p)
	}
	part := c.firstFrom(now, p, max(0, p.nextPiece-1))
	if part == nil && s.Queue.Len() == 0 {
		s.Order, p.nextPiece = source.BetweenPasses, 0
		part = c.firstFrom(now, p, 0)
	}
	if part != nil {
		s.Order = source.InPass
	}
	return part
}

// firstFrom returns the first piece, from start on, of which such an origin can be asked for a block.
func (c *chooser) firstFrom(now time.Duration, p *Peer, start int) *requests.Partial {
	if !c.Rule.MayStream(now, p.rule) {
		return nil
	}
	for piece := start; piece < c.Inventory.Pieces(); piece++ {
		if part := c.tryPiece(now, p, piece); part != nil {
			return part
		}
	}
	return nil
}
