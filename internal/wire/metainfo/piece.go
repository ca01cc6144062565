package metainfo

import (
	"crypto/sha1"
	"fmt"
)

// A Piece is what a torrent says about one of its pieces.
type Piece struct {
	Index  int
	Size   int64 // Only the last piece can be shorter than the torrent's PieceLength.
	Filled int64 // Filled is how much of the piece its v2 file fills. In a v1 torrent it is Size.
	// Shape says how to hash the piece. If its v2 hash is not known, the shape is that of a v1 piece.
	Shape Shape
	Sums  Sums // A hash that is not known is zero.

	hasV1, hasV2 bool
}

// Piece describes piece i, which must be below Pieces.
func (in *Info) Piece(i int) Piece {
	size := min(in.PieceLength, in.Length-int64(i)*in.PieceLength)
	p := Piece{Index: i, Size: size, Filled: size, Shape: PlainShape(size), hasV1: in.V1()}
	format := V2
	if p.hasV1 {
		p.Sums.V1, format = Hash(in.pieces[i*sha1.Size:]), Hybrid
	}
	t := in.Trees.withPiece(i)
	if t == nil {
		return p
	}
	inFile := int64(i-t.first) * in.PieceLength
	p.Filled = min(in.PieceLength, t.size-inFile)
	if t.known() {
		p.Shape, p.Sums.V2, p.hasV2 = format.Shape(in.PieceLength, size, t.size, inFile), t.pieceHash(i-t.first), true
	}
	return p
}

// Matches reports whether sums, which were made with the piece's Shape, are those of the
// piece. It fails if they show that a hybrid's halves describe different content.
func (p Piece) Matches(sums Sums) (bool, error) {
	goodV1, goodV2 := p.hasV1 && sums.V1 == p.Sums.V1, p.hasV2 && sums.V2 == p.Sums.V2
	if p.hasV1 && p.hasV2 && goodV1 != goodV2 {
		return false, halvesDiffer(fmt.Sprintf("the content of piece %d", p.Index))
	}
	return goodV1 || goodV2, nil
}
