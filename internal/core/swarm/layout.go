package swarm

// BlockSize is the size of our requests, and the only one that every client serves.
const BlockSize = 16 << 10

// A Block is a range within a piece.
type Block struct{ Piece, Begin, Length int }

// Layout is the shape of a torrent's content.
type Layout struct {
	PieceLength int
	Length      int64
	// Block is the size of a request, or 0 for BlockSize. Real peers take no other.
	Block int
	// Padding holds, for each piece that ends in a pad file, how many bytes of it
	// that is. They are known to be zero, so they are not requested.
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

// filled returns the length of a piece without its padding.
func (l Layout) filled(piece int) int { return l.Size(piece) - l.Padding[piece] }

// blocks returns how many blocks of a piece must be fetched.
func (l Layout) blocks(piece int) int { return max(1, (l.filled(piece)+l.Block-1)/l.Block) }

func (l Layout) block(piece, i int) Block {
	return Block{piece, i * l.Block, min(l.Block, l.Size(piece)-i*l.Block)}
}

// content returns how many bytes of a block are not padding.
func (l Layout) content(b Block) int64 { return int64(min(b.Length, l.filled(b.Piece)-b.Begin)) }
