package metainfo

import (
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"hash"

	"hither/internal/base/sha1x8"
)

// A Format is which of the two descriptions of its content a torrent has.
type Format uint8

// The formats.
const (
	V1     Format = iota // BEP 3
	V2                   // BEP 52
	Hybrid               // both
)

// A Shape is all that the hashing of a piece depends on, but for its bytes.
type Shape struct {
	format Format
	size   int64
	filled int64 // what follows is padding
	height int   // of the piece's node in its file's tree
}

// PlainShape returns the shape of a v1 piece.
func PlainShape(size int64) Shape { return Shape{size: size, filled: size} }

// Shape returns that of a piece of size bytes that starts at an offset in a file, in a
// torrent whose files start on piece boundaries.
func (f Format) Shape(pieceLength, size, fileSize, offset int64) Shape {
	return Shape{f, size, min(size, fileSize-offset), heightOver(ceilDiv(min(fileSize, pieceLength), BlockSize))}
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }

// Sums are the hashes of a piece. One that its shape does not call for is zero.
type Sums struct {
	V1 Hash
	V2 HashV2
}

// A Hasher hashes one piece after another. The zero Hasher is ready for Reset.
type Hasher struct {
	shape       Shape
	written     int64
	whole, leaf hash.Hash
	leaves      Hashes
}

// Reset starts a piece.
func (h *Hasher) Reset(shape Shape) {
	h.shape, h.written, h.leaves = shape, 0, h.leaves[:0]
	if shape.format != V2 {
		h.whole = fresh(h.whole, sha1.New)
	}
	if shape.format != V1 {
		h.leaf = fresh(h.leaf, sha256.New)
	}
}

func fresh(h hash.Hash, create func() hash.Hash) hash.Hash {
	if h == nil {
		return create()
	}
	h.Reset()
	return h
}

// Add takes the next bytes of the piece. Those past the end of a v2 file count as
// zeros whatever they are, so a peer cannot use them to set a hybrid's hashes at odds.
func (h *Hasher) Add(p []byte) { h.AddIn(nil, p) }

// AddIn is Add, with the SHA-1 left to a group, which may be nil. The caller must
// flush that before it touches h or p again.
func (h *Hasher) AddIn(group *sha1x8.Group, p []byte) {
	p = p[:min(int64(len(p)), h.shape.filled-h.written)]
	if h.shape.format != V2 {
		group.Write(h.whole, p)
	}
	if h.shape.format == V1 {
		h.written += int64(len(p))
		return
	}
	for len(p) > 0 {
		n, _ := h.leaf.Write(p[:min(len(p), BlockSize-int(h.written%BlockSize))])
		if p, h.written = p[n:], h.written+int64(n); h.written%BlockSize == 0 || h.written == h.shape.filled {
			h.leaves = h.leaf.Sum(h.leaves)
			h.leaf.Reset()
		}
	}
}

var zeros [BlockSize]byte

// AddZeros is Add for n zeros.
func (h *Hasher) AddZeros(n int64) {
	for ; n > 0; n -= BlockSize {
		h.Add(zeros[:min(n, BlockSize)])
	}
}

// Sum ends the piece. What was not added is taken to be zeros.
func (h *Hasher) Sum() (sums Sums) {
	h.AddZeros(h.shape.filled - h.written)
	if h.shape.format != V2 {
		for pad := h.shape.size - h.shape.filled; pad > 0; pad -= BlockSize {
			h.whole.Write(zeros[:min(pad, BlockSize)])
		}
		sums.V1 = Hash(h.whole.Sum(nil))
	}
	if h.shape.format != V1 {
		sums.V2 = layer{nodes: h.leaves}.node(h.shape.height, 0)
	}
	return sums
}

// Shape returns the shape of piece i. In a hybrid that lacks the piece's layer, it
// calls for the v1 hash alone.
func (in *Info) Shape(i int) Shape {
	t := in.treeAt(i)
	if t == nil || !t.known() {
		return PlainShape(in.PieceSize(i))
	}
	format := V2
	if in.V1() {
		format = Hybrid
	}
	return format.Shape(in.PieceLength, in.PieceSize(i), t.size, int64(i-t.first)*in.PieceLength)
}

// Matches reports whether sums, made to its Shape, are those of piece i. It fails if
// they show that a hybrid's halves describe different content.
func (in *Info) Matches(i int, sums Sums) (bool, error) {
	good := in.V1() && sums.V1 == in.PieceHash(i)
	t := in.treeAt(i)
	if t == nil || !t.known() {
		return good, nil
	}
	goodV2 := sums.V2 == t.pieceHash(i-t.first)
	if in.V1() && good != goodV2 {
		return false, halvesDiffer(fmt.Sprintf("the content of piece %d", i))
	}
	return goodV2, nil
}
