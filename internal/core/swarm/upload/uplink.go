package upload

import (
	"time"

	"hither/internal/core/swarm/choke"
	"hither/internal/core/swarm/gates"
)

const (
	// slowPieceTime is how long an uplink must need for one piece to count as slow.
	slowPieceTime = time.Second
	// crowdedTime is how long it must need to give each mate a piece to count as crowded.
	crowdedTime = 500 * time.Millisecond
)

// An uplink holds two independent verdicts on our upload capacity. Both matter because a piece can be
// passed on only when it is whole, so an uplink that is shared too widely spreads nothing.
type uplink struct {
	// slow means that the uplink, if shared among dozens, would finish no piece for minutes. It then
	// serves only a few peers at a time.
	slow bool
	// crowded means that we have too many mates to serve at once, because none of them could pass a
	// piece on until the very end. They then take slots like any other peer.
	crowded bool
}

// judge returns the verdicts for an uplink of the given capacity. Each verdict holds until the uplink is
// twice as fast as its bound, so that it does not flap. An uplink that needs a whole round of the choker
// for one piece is crowded however few the mates are.
func (u uplink) judge(bytesPerSecond float64, pieceLength, mates int) uplink {
	pieces := bytesPerSecond * slowPieceTime.Seconds() / float64(pieceLength)
	piecesPerMate := bytesPerSecond * crowdedTime.Seconds() / float64(pieceLength*max(1, mates))
	return uplink{
		slow: pieces < 1 || u.slow && pieces < 2,
		crowded: mates > gates.FewMates && (piecesPerMate < 1 || u.crowded && piecesPerMate < 2) ||
			bytesPerSecond*choke.Round.Seconds() < float64(pieceLength),
	}
}
