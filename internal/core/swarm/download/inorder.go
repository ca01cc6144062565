package download

import "time"

// This file chooses the pieces of a cold pull. A client reads a blob from its start, and so does the
// check of its digest, so the pieces must come roughly in order. In strict order, though, all members
// would ask the one holder of a piece for it at once, and would have nothing to give each other.

const (
	// window is among how many of a member's earliest pieces the rarest is chosen.
	window = 32
	// horizon is how far past the first missing piece any piece is looked for.
	horizon = 1024
	// neededNext is how many of the earliest missing pieces count as holding up the pull.
	neededNext = 4
)

// earlyPiece returns the best piece to start at a peer, or noPiece. At an origin that is the
// earliest one that the import rule allows, since the other members are waiting for it.
func (c *chooser) earlyPiece(now time.Duration, p *Peer) int {
	picker, heldNearer := c.Inventory.Picker, c.Rule.HeldNearer(now, p.rule)
	best, equals, allowed, seen := noPiece, 0, 0, 0
	for piece := range p.holdings.Set().Without(c.Inventory.Done()) {
		seen++
		if seen > horizon || allowed == window {
			break
		}
		if !picker.IsOpen(piece) || heldNearer.Has(piece) || !c.Rule.MayFetch(now, p.rule, piece).Allowed() {
			continue
		}
		if p.IsOrigin() {
			return piece
		}
		allowed++
		switch {
		case best == noPiece || picker.Rarity(piece) < picker.Rarity(best):
			best, equals = piece, 1
		case picker.Rarity(piece) == picker.Rarity(best):
			equals++
			if c.Rand.IntN(equals) == 0 {
				best = piece
			}
		}
	}
	return best
}

// NeededNext returns the pieces that a cold pull needs first and has not started: the urgent ones,
// and the earliest few.
func (d *Downloader) NeededNext() (pieces []int) {
	picker := d.Inventory.Picker
	for piece := 0; piece < d.Inventory.Pieces() && len(pieces) < neededNext; piece++ {
		if picker.IsOpen(piece) {
			pieces = append(pieces, piece)
		}
	}
	for _, piece := range d.scheduler.chooser.priorities.urgent {
		if picker.IsOpen(piece) {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}
