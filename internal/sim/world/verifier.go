package world

import (
	"slices"

	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

// A verifier stands in for a host's disk and hashes. Simulated blocks have no bytes, so it only
// remembers which of the kept ones were corrupt.
type verifier struct {
	layout  protocol.Layout
	corrupt []protocol.Block
}

// keep records a block that the swarm has kept.
func (v *verifier) keep(b protocol.Block, corrupt bool) {
	if corrupt {
		v.corrupt = append(v.corrupt, b)
	}
}

// discard forgets the kept blocks of a piece.
func (v *verifier) discard(piece int) {
	v.corrupt = slices.DeleteFunc(v.corrupt, func(b protocol.Block) bool { return b.Piece == piece })
}

// verify answers a protocol.Verify. The sum of a good block is 0, and that of a corrupt one is 1.
func (v *verifier) verify(piece int, withSums bool) swarm.Checked {
	good := !slices.ContainsFunc(v.corrupt, func(b protocol.Block) bool { return b.Piece == piece })
	if good && !withSums {
		return swarm.Checked{Piece: piece, Good: true}
	}
	sums := make([]uint64, (v.layout.Size(piece)+v.layout.Block-1)/v.layout.Block)
	for _, b := range v.corrupt {
		if b.Piece == piece {
			sums[b.Begin/v.layout.Block] = 1
		}
	}
	v.discard(piece)
	return swarm.Checked{Piece: piece, Good: good, Sums: sums}
}
