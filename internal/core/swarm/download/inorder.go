package download

import "time"

// This file chooses the pieces of a cold pull. A client reads a blob from its start, and so does the
// check of its digest, so the pieces must come roughly in order. In strict order, though, all members
// would ask the one holder of a piece for it at once, and would have nothing to give each other.

const (
	// choiceAmong is among how many of a member's earliest pieces the rarest is chosen.
	choiceAmong = 32
	// horizon is how far past the first missing piece any piece is looked for.
	horizon = 1024
	// neededNext is how many of the earliest missing pieces count as holding up the pull.
	neededNext = 4

	// Imports may run ahead of the furthest mate by as much as arrives in leadTime, and at least by
	// leadPerMate pieces for each mate, so that every importer has some to pass on.
	leadTime    = 2 * time.Second
	leadPerMate = 3
	// MinLead is how many pieces imports may run ahead however slow and small the site is.
	MinLead = 32

	// The members together ask the origin for as much as arrives in originTime, but at least for
	// minOriginBytes and minOriginPieces. If all asked a slow origin at once, no piece would be whole
	// before the readers gave up.
	originTime      = 2 * time.Second
	minOriginBytes  = 2 << 20
	minOriginPieces = 4
)

// earlyPiece returns the best piece to start at a peer, or noPiece.
func (c *chooser) earlyPiece(now time.Duration, p *Peer) int {
	if p.IsOrigin() {
		return c.earliestAtOrigin(now, p)
	}
	picker, heldNearer := c.Inventory.Picker, c.Rule.HeldNearer(now, p.rule)
	best, equals, allowed, seen, limit := noPiece, 0, 0, 0, c.importLimit(now, p)
	for piece := range p.holdings.Set().Without(c.Inventory.Done()) {
		seen++
		if seen > horizon || allowed == choiceAmong || piece >= limit {
			break
		}
		if !picker.IsOpen(piece) || heldNearer.Has(piece) || !c.Rule.MayFetch(now, p.rule, piece).Allowed() {
			continue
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

// importLimit returns the first piece that is too far ahead to be imported from a peer. A piece that
// waits long at its importer crosses the border again if the importer dies. A member that holds the
// whole blob may be the only one, and there the importers need a wide choice to ask for different pieces.
func (c *chooser) importLimit(now time.Duration, p *Peer) int {
	furthest, mates := c.Rule.FurthestMate(p.rule)
	if mates == 0 || p.Member && p.holdings.IsSeed() {
		return c.Inventory.Pieces()
	}
	lead := max(MinLead, leadPerMate*mates, int(c.Requests.Rate(now)*leadTime.Seconds())/c.Inventory.Layout.PieceLength)
	return max(furthest+c.Inventory.SkipCount(), c.Inventory.Pieces()-c.Inventory.Missing()) + lead
}

// earliestAtOrigin returns the first piece that the import rule lets us ask of the origin, since the
// other members are waiting for it. It looks only at the first few pieces that no member holds.
func (c *chooser) earliestAtOrigin(now time.Duration, p *Peer) int {
	room, limit, heldNearer := c.originWindow(now), c.importLimit(now, p), c.Rule.HeldNearer(now, p.rule)
	for piece := range p.holdings.Set().Without(c.Inventory.Done()) {
		if piece >= limit {
			break
		}
		if heldNearer.Has(piece) {
			continue
		}
		if c.Inventory.Picker.IsOpen(piece) && c.Rule.MayFetch(now, p.rule, piece).Allowed() {
			return piece
		}
		room--
		if room == 0 {
			break
		}
	}
	return noPiece
}

// originWindow returns how many pieces the members together may ask of the origin. The rate of our
// download takes a while to rise, so the window also grows as soon as imports prove to be quick.
func (c *chooser) originWindow(now time.Duration) int {
	pieceLength := c.Inventory.Layout.PieceLength
	pieces := max(minOriginPieces, minOriginBytes/pieceLength)
	if took := c.Rule.Claims.ImportTime(); took > 0 && took < originTime {
		pieces = int(time.Duration(pieces) * originTime / took)
	}
	return min(max(pieces, int(c.Requests.Rate(now)*originTime.Seconds())/pieceLength), horizon)
}

// NeededNext returns the pieces that a cold pull needs first: the earliest few that it has not started,
// and the urgent ones. Those count even if they are started, since their source may have stopped.
func (d *Downloader) NeededNext() (pieces []int) {
	picker := d.Inventory.Picker
	for piece := 0; piece < d.Inventory.Pieces() && len(pieces) < neededNext; piece++ {
		if picker.IsOpen(piece) {
			pieces = append(pieces, piece)
		}
	}
	for _, piece := range d.scheduler.chooser.priorities.urgent {
		if !d.Inventory.Done().Has(piece) {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}
