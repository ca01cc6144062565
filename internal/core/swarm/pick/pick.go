// Package pick implements rarest-first. It counts the holders of each piece, and keeps the pieces
// that are still to be started in buckets by rarity, so that the rarest are found without a sort.
package pick

import (
	"iter"
	"math/bits"
	"math/rand/v2"

	"hither/internal/base/bitset"
)

// maxHolders is the number of holders beyond which one more makes no difference to the order.
const maxHolders = 31

// A Picker orders the open pieces, which are those that are wanted and not started. The caller
// does not count seeds, because a holder of every piece changes no order.
//
// Holders in our own site are counted apart from the others. The pieces that nobody in the site has
// come first, ordered by how rare they are outside. The rest are ordered by how rare they are in
// the site, because that decides how well its hosts can trade with each other.
type Picker struct {
	holders   []holders
	open      bitset.Set
	openCount int
	// buckets holds the open pieces, by Rarity. It is nil until a piece is opened, since a daemon has
	// thousands of seeds.
	buckets []bucket
}

type holders struct{ near, far uint16 }

type bucket struct {
	pieces bitset.Set // It is nil until it is first used.
	size   int
}

// New returns a picker for n pieces, none of them open.
func New(n int) *Picker {
	return &Picker{holders: make([]holders, n), open: bitset.New(n)}
}

// Rarity returns a number that is lower for a rarer piece. It is 0 if only seeds hold the piece.
func (p *Picker) Rarity(piece int) int {
	h := p.holders[piece]
	if h.near == 0 {
		return min(int(h.far), maxHolders)
	}
	return maxHolders + 1 + min(int(h.near), maxHolders)
}

// Count records that a piece has gained (+1) or lost (-1) a holder, which is near if it is in our site.
func (p *Picker) Count(piece int, near bool, delta int) {
	if p.open.Has(piece) {
		p.Close(piece)
		defer p.Open(piece)
	}
	if h := &p.holders[piece]; near {
		h.near += uint16(delta)
	} else {
		h.far += uint16(delta)
	}
}

// Open offers a piece for picking. It must not be open already.
func (p *Picker) Open(piece int) {
	if p.buckets == nil {
		p.buckets = make([]bucket, 2*(maxHolders+1))
	}
	b := &p.buckets[p.Rarity(piece)]
	if b.pieces == nil {
		b.pieces = bitset.New(len(p.holders))
	}
	b.pieces.Add(piece)
	b.size++
	p.open.Add(piece)
	p.openCount++
}

// Close withdraws an open piece.
func (p *Picker) Close(piece int) {
	b := &p.buckets[p.Rarity(piece)]
	b.pieces.Remove(piece)
	b.size--
	p.open.Remove(piece)
	p.openCount--
}

// IsOpen reports whether a piece is on offer.
func (p *Picker) IsOpen(piece int) bool { return p.open.Has(piece) }

// Len returns the number of open pieces.
func (p *Picker) Len() int { return p.openCount }

// Rarest yields the open pieces that are in has and not in hidden, rarest first.
// Among equally rare pieces it starts at a random point. Both sets must have room for every
// piece, and the picker must not change during the loop.
func (p *Picker) Rarest(has, hidden bitset.Set, rng *rand.Rand) iter.Seq[int] {
	return func(yield func(int) bool) {
		if !anyCandidate(p.open, has, hidden) {
			return
		}
		start, rotation := rng.IntN(len(p.open)), rng.IntN(64)
		for r := range p.buckets {
			b := &p.buckets[r]
			if b.size == 0 {
				continue
			}
			for n := range b.pieces {
				i := start + n
				if i >= len(b.pieces) {
					i -= len(b.pieces)
				}
				for w := bits.RotateLeft64(b.pieces[i]&has[i]&^hidden[i], -rotation); w != 0; w &= w - 1 {
					if !yield(i*64 + (bits.TrailingZeros64(w)+rotation)%64) {
						return
					}
				}
			}
		}
	}
}

// anyCandidate reports whether some piece is open, is in has and is not in hidden.
func anyCandidate(open, has, hidden bitset.Set) bool {
	for i, w := range open {
		if w&has[i]&^hidden[i] != 0 {
			return true
		}
	}
	return false
}
