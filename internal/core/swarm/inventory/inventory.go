// Package inventory knows who holds which piece. It records the pieces that we have and those
// that the user wants, and counts what each peer holds, so that the picker knows how rare each
// missing piece is. It sends no messages.
package inventory

import (
	"cmp"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/pick"
	"hither/internal/core/swarm/protocol"
)

// Totals counts the bytes of the content, without its padding.
type Totals struct {
	Size     int64 // This is the whole content.
	Wanted   int64 // These are the pieces that are not skipped, whether we have them or not.
	Skipped  int64 // These are the pieces that are skipped and that we do not have.
	Verified int64
}

// An Inventory is the pieces of one swarm. The zero value stands for content that is not loaded
// yet. Other parts may read the sets that its methods return, and must not change them.
//
// Once it is loaded, each piece is in one of two states. It is done if we have it or skip it, and
// otherwise it is missing. A missing piece is open in the picker until its download starts. The
// picker's counts of holders are correct only for missing pieces.
type Inventory struct {
	loaded  bool
	missing int
	pieces  int
	done    bitset.Set
	have    bitset.Set
	seeds   int // This is how many of the counted peers are seeds.

	// Picker orders the missing pieces by rarity. It is nil until the content is loaded.
	Picker *pick.Picker
	// Layout is zero until the content is loaded. From then on its Block is never zero.
	Layout protocol.Layout

	skipped   bitset.Set // It includes skipped pieces that we have, and is nil until one is skipped.
	skipCount int
	totals    Totals
	// fetchedFrom holds one more than the tier that each piece came from, or zero if the piece
	// did not come in this run. It is nil until one does.
	fetchedFrom []place.Tier
}

// Load takes the layout of the content, the pieces that are on disk and those that the user does
// not want. It must be called at most once.
func (inv *Inventory) Load(layout protocol.Layout, have, skip bitset.Set) {
	layout.Block = cmp.Or(layout.Block, protocol.BlockSize)
	inv.loaded, inv.Layout, inv.pieces = true, layout, layout.Pieces()
	inv.have, inv.done = bitset.New(inv.pieces), bitset.New(inv.pieces)
	inv.Picker = pick.New(inv.pieces)
	for piece := range inv.pieces {
		size := int64(layout.ContentSize(piece))
		inv.totals.Size += size
		if skip.Has(piece) {
			inv.skipped.Add(piece)
			inv.skipCount++
		} else {
			inv.totals.Wanted += size
		}
		switch {
		case have.Has(piece):
			inv.have.Add(piece)
			inv.done.Add(piece)
			inv.totals.Verified += size
		case skip.Has(piece):
			inv.done.Add(piece)
			inv.totals.Skipped += size
		default:
			inv.Picker.Open(piece)
			inv.missing++
		}
	}
}

// Loaded reports whether the layout of the content is known.
func (inv *Inventory) Loaded() bool { return inv.loaded }

// Complete reports whether we have every piece that we want.
func (inv *Inventory) Complete() bool { return inv.loaded && inv.missing == 0 }

// Pieces returns the number of pieces, which is zero until the content is loaded.
func (inv *Inventory) Pieces() int { return inv.pieces }

// Missing returns the number of pieces that we want and do not have.
func (inv *Inventory) Missing() int { return inv.missing }

// Have returns the pieces that are verified.
func (inv *Inventory) Have() bitset.Set { return inv.have }

// Done returns the pieces that we have or do not want.
func (inv *Inventory) Done() bitset.Set { return inv.done }

// Skipped returns the pieces that the user does not want, whether we have them or not.
func (inv *Inventory) Skipped() bitset.Set { return inv.skipped }

// SkipCount returns the size of Skipped.
func (inv *Inventory) SkipCount() int { return inv.skipCount }

// Unwanted reports whether we neither have a piece nor want it.
func (inv *Inventory) Unwanted(piece int) bool { return inv.skipped.Has(piece) && !inv.have.Has(piece) }

// Totals returns the counts of bytes.
func (inv *Inventory) Totals() Totals { return inv.totals }

// FetchedFrom returns the tier that the last block of a piece came from. It reports false if the
// piece was not fetched in this run.
func (inv *Inventory) FetchedFrom(piece int) (place.Tier, bool) {
	if inv.fetchedFrom == nil || inv.fetchedFrom[piece] == 0 {
		return 0, false
	}
	return inv.fetchedFrom[piece] - 1, true
}

// Store records a piece that has passed its hash check. It reports whether the piece was missing,
// which it is not if the user skipped it during the check. If it was, the caller must call
// NoLongerWanted for each peer that holds it.
func (inv *Inventory) Store(piece int, from place.Tier) (wasMissing bool) {
	size := int64(inv.Layout.ContentSize(piece))
	if inv.fetchedFrom == nil {
		inv.fetchedFrom = make([]place.Tier, inv.pieces)
	}
	inv.fetchedFrom[piece] = from + 1
	inv.have.Add(piece)
	inv.totals.Verified += size
	if inv.skipped.Has(piece) {
		inv.totals.Skipped -= size
		return false
	}
	inv.done.Add(piece)
	inv.missing--
	return true
}

// Skip records that the user no longer wants a piece, which must not be skipped already. It reports
// whether the piece was missing. If it was, the caller must call UncountPiece for each peer that
// holds it.
func (inv *Inventory) Skip(piece int) (wasMissing bool) {
	size := int64(inv.Layout.ContentSize(piece))
	inv.skipped.Add(piece)
	inv.skipCount++
	inv.totals.Wanted -= size
	if inv.have.Has(piece) {
		return false
	}
	if inv.Picker.IsOpen(piece) {
		inv.Picker.Close(piece)
	}
	inv.done.Add(piece)
	inv.missing--
	inv.totals.Skipped += size
	return true
}

// Want records that the user wants a skipped piece after all. It reports whether the piece is now
// missing. If it is, the caller must open it in the picker unless its download has started, and
// must call CountPiece for each peer that holds it.
func (inv *Inventory) Want(piece int) (isMissing bool) {
	size := int64(inv.Layout.ContentSize(piece))
	inv.skipped.Remove(piece)
	inv.skipCount--
	inv.totals.Wanted += size
	if inv.have.Has(piece) {
		return false
	}
	inv.done.Remove(piece)
	inv.missing++
	inv.totals.Skipped -= size
	return true
}
