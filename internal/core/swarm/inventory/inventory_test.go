package inventory

import (
	"testing"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
)

// fourPieces returns an inventory that has piece 0 and skips piece 1. Each piece has 10 bytes.
func fourPieces() *Inventory {
	inv := new(Inventory)
	inv.Load(protocol.Layout{PieceLength: 10, Length: 40}, bitset.Set{0b01}, bitset.Set{0b10})
	return inv
}

func count(inv *Inventory, h *Holdings) {
	for piece := range inv.StartCounting(h, false).All() {
		inv.AddPiece(h, piece)
	}
	inv.DetectSeed(h)
}

func TestTotalsFollowTheSelection(t *testing.T) {
	inv := fourPieces()
	expect := func(when string, missing int, want Totals) {
		t.Helper()
		want.Size = 40
		if inv.Totals() != want || inv.Missing() != missing || inv.Complete() != (missing == 0) {
			t.Fatalf("%s: %d pieces are missing, with %+v", when, inv.Missing(), inv.Totals())
		}
	}
	expect("at first", 2, Totals{Wanted: 30, Skipped: 10, Verified: 10})
	inv.Skip(0)
	expect("after skipping a piece that we have", 2, Totals{Wanted: 20, Skipped: 10, Verified: 10})
	inv.Skip(2)
	inv.Store(3, place.Area)
	expect("with all that we want", 0, Totals{Wanted: 10, Skipped: 20, Verified: 20})
	inv.Store(2, place.PoP)
	expect("after storing a skipped piece", 0, Totals{Wanted: 10, Skipped: 10, Verified: 30})
	inv.Want(1)
	expect("after wanting more", 1, Totals{Wanted: 20, Verified: 30})
}

func TestOnlyAPieceOfThisRunHasATier(t *testing.T) {
	inv := fourPieces()
	inv.Store(2, place.PoP)
	_, heldFetched := inv.FetchedFrom(0)
	tier, fetched := inv.FetchedFrom(2)
	if heldFetched || !fetched || tier != place.PoP {
		t.Errorf("the held piece was fetched: %v; the other: %v, from tier %v", heldFetched, fetched, tier)
	}
}

func TestAPeerCountsTowardsRarityUntilItIsASeed(t *testing.T) {
	inv, h := fourPieces(), NewHoldings(bitset.Set{0b0111})
	count(inv, &h)
	if h.Wanted() != 1 || h.Count() != 3 || inv.Picker.Rarity(2) != 1 {
		t.Fatalf("the holdings are %+v, and the rarity is %d", h, inv.Picker.Rarity(2))
	}
	inv.AddPiece(&h, 3)
	inv.DetectSeed(&h)
	if !h.IsSeed() || h.Wanted() != 2 || inv.Seeds() != 1 || inv.Picker.Rarity(2) != 0 {
		t.Fatalf("the holdings are %+v, and the rarity is %d", h, inv.Picker.Rarity(2))
	}
	inv.StopCounting(&h)
	if inv.Seeds() != 0 || inv.Picker.Rarity(2) != 0 {
		t.Errorf("it left %d seeds, and a rarity of %d", inv.Seeds(), inv.Picker.Rarity(2))
	}
}

func TestAHaveAllFromBeforeTheLoadMakesASeed(t *testing.T) {
	var h Holdings
	h.SaidAll()
	count(fourPieces(), &h)
	if !h.IsSeed() || h.Count() != 4 {
		t.Errorf("the holdings are %+v", h)
	}
}
