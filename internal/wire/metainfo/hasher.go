package metainfo

import (
	"crypto/sha1"
	"crypto/sha256"
	"hash"
	"sync/atomic"

	"hither/internal/base/sha1x8"
)

// A Format says which version of BitTorrent describes a torrent's content.
type Format uint8

// These are the formats.
const (
	V1     Format = iota // V1 hashes each piece with SHA-1 (BEP 3).
	V2                   // V2 has a Merkle tree for each file (BEP 52).
	Hybrid               // Hybrid describes the same content in both ways.
)

// A Shape is everything apart from its bytes that the hashes of a piece depend on.
type Shape struct {
	format Format
	size   int64
	filled int64 // filled is how many bytes belong to a file. The rest are padding.
	height int   // height is that of the piece's node in its file's Merkle tree.
}

// PlainShape returns the shape of a v1 piece.
func PlainShape(size int64) Shape { return Shape{size: size, filled: size} }

// Shape returns the shape of a piece of size bytes that starts at offset within a file of
// fileSize bytes. The torrent's files must start on piece boundaries.
func (f Format) Shape(pieceLength, size, fileSize, offset int64) Shape {
	return Shape{f, size, min(size, fileSize-offset), heightOver(ceilDiv(min(fileSize, pieceLength), BlockSize))}
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }

// Sums are the hashes of a piece. A hash that the piece's format does not use is zero.
type Sums struct {
	V1 Hash
	V2 HashV2
}

// A Hasher hashes one piece after another. The zero Hasher is ready for Reset.
type Hasher struct {
	shape   Shape
	written int64
	v1      hash.Hash // v1 is the SHA-1 of the whole piece.
	leaf    hash.Hash // leaf is the SHA-256 of the current block.
	leaves  Hashes    // leaves has the SHA-256 of each finished block.
}

// Reset starts a piece.
func (h *Hasher) Reset(shape Shape) {
	h.shape, h.written, h.leaves = shape, 0, h.leaves[:0]
	if shape.format != V2 {
		h.v1 = resetOrNew(h.v1, sha1.New)
	}
	if shape.format != V1 {
		h.leaf = resetOrNew(h.leaf, sha256.New)
	}
}

func resetOrNew(h hash.Hash, create func() hash.Hash) hash.Hash {
	if h == nil {
		return create()
	}
	h.Reset()
	return h
}

// Add takes the next bytes of the piece. Bytes past the end of a v2 file count as zeros
// whatever they are, so a peer cannot use them to make a hybrid's two hashes disagree.
//
// If group is not nil, the SHA-1 work may be left to it. The caller must then flush the
// group before it touches h or p again.
func (h *Hasher) Add(group *sha1x8.Group, p []byte) {
	p = p[:min(int64(len(p)), h.shape.filled-h.written)]
	if h.shape.format != V2 {
		group.Write(h.v1, p)
	}
	if h.shape.format == V1 {
		h.written += int64(len(p))
		return
	}
	for len(p) > 0 {
		n, _ := h.leaf.Write(p[:min(len(p), BlockSize-int(h.written%BlockSize))])
		p, h.written = p[n:], h.written+int64(n)
		if h.written%BlockSize == 0 || h.written == h.shape.filled {
			h.leaves = h.leaf.Sum(h.leaves)
			h.leaf.Reset()
		}
	}
}

var zeros [BlockSize]byte

// Sum ends the piece. What was not added is taken to be zeros.
func (h *Hasher) Sum() (sums Sums) {
	for h.written < h.shape.filled {
		h.Add(nil, zeros[:])
	}
	if h.shape.format != V2 {
		for pad := h.shape.size - h.shape.filled; pad > 0; pad -= BlockSize {
			h.v1.Write(zeros[:min(pad, BlockSize)])
		}
		sums.V1 = Hash(h.v1.Sum(nil))
	}
	if h.shape.format != V1 {
		sums.V2 = layer{nodes: h.leaves}.node(h.shape.height, 0)
	}
	return sums
}

// A ZeroCache remembers the sums of the last piece that was all zeros. A sparse file has
// long runs of such pieces, and each run then costs one hash. The zero ZeroCache is empty.
// It is safe for concurrent use.
type ZeroCache struct{ last atomic.Pointer[zeroPiece] }

type zeroPiece struct {
	shape Shape
	sums  Sums
}

// Sum is h.Sum, but uses the cache if nothing has been added to h.
func (c *ZeroCache) Sum(h *Hasher) Sums {
	if h.written > 0 {
		return h.Sum()
	}
	last := c.last.Load()
	if last == nil || last.shape != h.shape {
		last = &zeroPiece{h.shape, h.Sum()}
		c.last.Store(last)
	}
	return last.sums
}
