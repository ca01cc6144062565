package metainfo

import (
	"crypto/sha256"
	"math/bits"
)

// BlockSize is how much of a file one leaf of its Merkle tree covers (BEP 52).
const BlockSize = 16 << 10

// Hashes are nodes of one layer of a Merkle tree, end to end.
type Hashes []byte

// Len returns the number of nodes.
func (h Hashes) Len() int { return len(h) / sha256.Size }

func (h Hashes) at(i int) HashV2 { return HashV2(h[i*sha256.Size:]) }

// from returns the n nodes from first on, or as many of them as there are.
func (h Hashes) from(first, n int) Hashes {
	return h[min(first, h.Len())*sha256.Size : min(first+n, h.Len())*sha256.Size]
}

// padNodes holds, for each height, the node whose leaves all lie past a file's end.
var padNodes = func() (b [64]HashV2) {
	for i := 1; i < len(b); i++ {
		b[i] = parent(b[i-1], b[i-1])
	}
	return b
}()

func parent(left, right HashV2) HashV2 {
	var both [2 * sha256.Size]byte
	copy(both[copy(both[:], left[:]):], right[:])
	return sha256.Sum256(both[:])
}

// heightOver returns the height of the smallest tree that has n leaves.
func heightOver(n int64) int { return bits.Len64(uint64(n - 1)) }

// A layer is all the nodes at one height that cover some part of a file.
type layer struct {
	nodes  Hashes
	height int
}

// node returns the i'th node at a height that is not below the layer's.
func (l layer) node(height, i int) HashV2 {
	switch {
	case i<<(height-l.height) >= l.nodes.Len():
		return padNodes[height]
	case height == l.height:
		return l.nodes.at(i)
	}
	return parent(l.node(height-1, 2*i), l.node(height-1, 2*i+1))
}

// above computes the layer at a greater height.
func (l layer) above(height int) layer {
	up := layer{height: height}
	for i := 0; i<<(height-l.height) < l.nodes.Len(); i++ {
		node := l.node(height, i)
		up.nodes = append(up.nodes, node[:]...)
	}
	return up
}
