// Package pick keeps the pieces that are still to be started in order of rarity.
package pick

import (
	"iter"
	"math/bits"
	"math/rand/v2"

	"hither/internal/base/bitset"
)

// plenty is the number of holders beyond which one more makes no difference.
const plenty = 31

// A Picker counts who holds each piece. Seeds hold every piece and so change no
// order; the caller leaves them out.
//
// Mates are counted apart from other holders. Pieces that no mate has come
// first, ordered by how rare they are outside. The rest are ordered by how rare
// they are among mates, because that decides how well the site can trade.
type Picker struct {
	holders []holders
	open    bitset.Set // wanted, and not started
	opened  int
	buckets [2 * (plenty + 1)]bucket // the open pieces, by Rarity
}

type holders struct{ mates, others uint16 }

type bucket struct {
	pieces bitset.Set // nil until first used
	size   int
}

// New returns a picker for n pieces, none of them open.
func New(n int) *Picker {
	return &Picker{holders: make([]holders, n), open: bitset.New(n)}
}

// Rarity orders pieces: lower is rarer, and 0 means that only seeds hold it.
func (p *Picker) Rarity(piece int) int {
	h := p.holders[piece]
	if h.mates == 0 {
		return min(int(h.others), plenty)
	}
	return plenty + 1 + min(int(h.mates), plenty)
}

// Count records that a piece gained (+1) or lost (-1) a holder.
func (p *Picker) Count(piece int, mate bool, delta int) {
	if p.open.Has(piece) {
		p.Close(piece)
		defer p.Open(piece)
	}
	if h := &p.holders[piece]; mate {
		h.mates += uint16(delta)
	} else {
		h.others += uint16(delta)
	}
}

// Open offers a piece for picking. It must not be open already.
func (p *Picker) Open(piece int) {
	b := &p.buckets[p.Rarity(piece)]
	if b.pieces == nil {
		b.pieces = bitset.New(len(p.holders))
	}
	b.pieces.Add(piece)
	b.size++
	p.open.Add(piece)
	p.opened++
}

// Close withdraws an open piece.
func (p *Picker) Close(piece int) {
	b := &p.buckets[p.Rarity(piece)]
	b.pieces.Remove(piece)
	b.size--
	p.open.Remove(piece)
	p.opened--
}

// IsOpen reports whether a piece is on offer.
func (p *Picker) IsOpen(piece int) bool { return p.open.Has(piece) }

// Len returns the number of open pieces.
func (p *Picker) Len() int { return p.opened }

// Rarest yields the open pieces that are in has and not in hidden, rarest first.
// Equally rare ones start from a random point. Both sets must have room for
// every piece, and the picker must not change during the walk.
func (p *Picker) Rarest(has, hidden bitset.Set, rng *rand.Rand) iter.Seq[int] {
	return func(yield func(int) bool) {
		if !overlaps(p.open, has, hidden) {
			return
		}
		start, turn := rng.IntN(len(p.open)), rng.IntN(64)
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
				for w := bits.RotateLeft64(b.pieces[i]&has[i]&^hidden[i], -turn); w != 0; w &= w - 1 {
					if !yield(i*64 + (bits.TrailingZeros64(w)+turn)%64) {
						return
					}
				}
			}
		}
	}
}

func overlaps(open, has, hidden bitset.Set) bool {
	for i, w := range open {
		if w&has[i]&^hidden[i] != 0 {
			return true
		}
	}
	return false
}
