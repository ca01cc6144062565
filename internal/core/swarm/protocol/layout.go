package protocol

// BlockSize is the size of our requests, and the only size that every client serves.
const BlockSize = 16 << 10

// A Block is a range of bytes within a piece.
type Block struct{ Piece, Begin, Length int }

// A Layout says how content divides into pieces and blocks.
type Layout struct {
	PieceLength int
	Length      int64
	// Block is the size of a request, or 0 for BlockSize. Only simulated peers take another size.
	Block int
	// Padding holds, for each piece that ends in a pad file, how many bytes of the piece are
	// padding. Those bytes are known to be zero, so they are not requested.
	Padding map[int]int
}

// Pieces returns the number of pieces.
func (l Layout) Pieces() int {
	return int((l.Length + int64(l.PieceLength) - 1) / int64(l.PieceLength))
}

// Size returns the length of a piece.
func (l Layout) Size(piece int) int {
	return int(min(int64(l.PieceLength), l.Length-int64(piece)*int64(l.PieceLength)))
}

// ContentSize returns the length of a piece without its padding.
func (l Layout) ContentSize(piece int) int { return l.Size(piece) - l.Padding[piece] }

// Blocks returns how many blocks of a piece must be fetched. Block must not be 0.
func (l Layout) Blocks(piece int) int { return max(1, (l.ContentSize(piece)+l.Block-1)/l.Block) }

// BlockAt returns block number i of a piece. Block must not be 0.
func (l Layout) BlockAt(piece, i int) Block {
	return Block{piece, i * l.Block, min(l.Block, l.Size(piece)-i*l.Block)}
}

// ContentIn returns how many bytes of a block are not padding.
func (l Layout) ContentIn(b Block) int64 {
	return int64(min(b.Length, l.ContentSize(b.Piece)-b.Begin))
}
