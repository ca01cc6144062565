package inventory

import (
	"slices"

	"hither/internal/base/bitset"
)

// An extent says how much of the content a peer holds.
type extent uint8

const (
	// somePieces means that the peer holds just the pieces in its set.
	somePieces extent = iota
	// saidAll means that the peer sent HaveAll before we knew how many pieces there are. Its set
	// is filled when it is first counted.
	saidAll
	// seed means that its set holds every piece. The picker does not count a seed, because a
	// holder of every piece changes no order.
	seed
)

// Holdings are the pieces that one peer has said it holds. The zero value holds none.
//
// A peer is counted while the content is loaded and the peer is open, except for a moment when it
// is relocated. The set of a counted peer has room for every piece, and its counts are correct.
// Holdings must not be copied once they have been counted.
type Holdings struct {
	// inline is the memory of set in a torrent of few pieces, which saves a cache miss.
	inline [8]uint64
	set    bitset.Set
	count  int32
	wanted int32

	// Known is set once the peer has sent any message. Its first one would have named its pieces.
	Known   bool
	counted bool
	near    bool // The picker counts the peer as a holder in our own site.
	extent  extent
}

// NewHoldings returns the holdings of a peer whose pieces are known from the start.
func NewHoldings(pieces bitset.Set) Holdings { return Holdings{set: pieces} }

// Has reports whether the peer holds a piece.
func (h *Holdings) Has(piece int) bool { return h.set.Has(piece) }

// Set returns the peer's pieces. The caller must not change it.
func (h *Holdings) Set() bitset.Set { return h.set }

// Count returns how many pieces the peer holds. It is zero until the peer is first counted.
func (h *Holdings) Count() int { return int(h.count) }

// Wanted returns how many of the peer's pieces are missing here.
func (h *Holdings) Wanted() int { return int(h.wanted) }

// Counted reports whether the inventory's counts include the peer.
func (h *Holdings) Counted() bool { return h.counted }

// IsSeed reports whether the peer is known to hold every piece.
func (h *Holdings) IsSeed() bool { return h.extent == seed }

// SaidAll records a HaveAll that came before the content was loaded.
func (h *Holdings) SaidAll() { h.extent = saidAll }

// NoLongerWanted records that we have stored one of the peer's pieces.
func (h *Holdings) NoLongerWanted() { h.wanted-- }

// Seeds returns how many of the counted peers are seeds.
func (inv *Inventory) Seeds() int { return inv.seeds }

// StartCounting empties a peer's holdings, and returns the pieces that the peer had announced. The
// caller checks each of them and adds it again, as if it had just been announced. If near is set,
// the picker counts the peer as a holder in our own site.
func (inv *Inventory) StartCounting(h *Holdings, near bool) (announced bitset.Set) {
	if h.extent == saidAll {
		announced = bitset.Full(inv.pieces)
	} else {
		announced = slices.Clone(h.set)
	}
	*h = Holdings{Known: h.Known, counted: true, near: near, extent: somePieces, set: bitset.New(inv.pieces)}
	if len(h.set) <= len(h.inline) {
		h.set = h.inline[:len(h.set)]
	}
	return announced
}

// StopCounting takes a counted peer out of the counts. Its holdings stay as they are.
func (inv *Inventory) StopCounting(h *Holdings) {
	if h.IsSeed() {
		inv.seeds--
	} else {
		inv.removeFromPicker(h)
	}
	h.counted = false
}

// AddPiece records a piece that is new among a peer's holdings. It reports whether the peer is
// counted and the piece is missing here. After a batch of calls, call DetectSeed.
func (inv *Inventory) AddPiece(h *Holdings, piece int) (wanted bool) {
	h.set.Add(piece)
	if !h.counted {
		return false
	}
	h.count++
	if inv.done.Has(piece) {
		return false
	}
	inv.CountPiece(h, piece)
	return true
}

// DetectSeed makes a counted peer a seed if it now holds every piece.
func (inv *Inventory) DetectSeed(h *Holdings) {
	if h.Count() == inv.pieces && h.extent != seed {
		inv.removeFromPicker(h)
		h.extent = seed
		inv.seeds++
	}
}

// CountPiece counts a peer as a holder of a missing piece.
func (inv *Inventory) CountPiece(h *Holdings, piece int) {
	h.wanted++
	if !h.IsSeed() {
		inv.Picker.Count(piece, h.near, +1)
	}
}

// UncountPiece undoes CountPiece, for a piece that the user has skipped.
func (inv *Inventory) UncountPiece(h *Holdings, piece int) {
	h.wanted--
	if !h.IsSeed() {
		inv.Picker.Count(piece, h.near, -1)
	}
}

func (inv *Inventory) removeFromPicker(h *Holdings) {
	for piece := range h.set.Without(inv.done) {
		inv.Picker.Count(piece, h.near, -1)
	}
}
