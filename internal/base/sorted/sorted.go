// Package sorted keeps small records in order, and finds them by key or by rank.
//
// It is a B+ tree whose nodes count what lies below them. Records are packed into
// byte slices, so a million of them cost little more than their size, hold no
// pointer for the collector to follow, and can be copied out in runs.
package sorted

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

const (
	// fanout is the most records in a leaf, or children of another node.
	fanout = 128
	// stride divides the search of a node into two passes. The first compares every stride-th
	// record, and the second the records between two of those. Unlike those of a binary search, the
	// loads of a pass do not depend on each other, so they wait for memory together.
	stride = 8
)

// A List holds records of one size, ordered by a unique key at their start.
type List struct {
	root          node
	size, keySize int32
}

type node struct {
	// In a leaf, records holds the list's records. In any other node it holds one record for each child,
	// which divides that child from the one before.
	records []byte
	*fork   // It is nil in a leaf.
}

// A fork is the part of a node that only inner nodes have.
type fork struct {
	children []node
	ends     []uint32 // Each counts the records under one child and under the children before it.
}

// New returns an empty list of records of size bytes, whose first keySize bytes are the key.
// The size must be at least 8.
func New(size, keySize int) List { return List{size: int32(size), keySize: int32(keySize)} }

// Len returns the number of records.
func (l *List) Len() int { return l.count(&l.root) }

func (l *List) count(n *node) int {
	if n.fork == nil {
		return int(uint32(len(n.records)) / uint32(l.size))
	}
	return int(n.ends[len(n.ends)-1])
}

// before returns how many records lie under the children before child i.
func (f *fork) before(i int) int {
	if i == 0 {
		return 0
	}
	return int(f.ends[i-1])
}

// less returns 1 if a < b and else 0, with no branch for the processor to guess.
func less(a, b uint64) int {
	_, borrow := bits.Sub64(a, b, 0)
	return int(borrow)
}

// below returns how many of the sorted records start with 8 bytes that are less than prefix.
func below(records []byte, size int, prefix uint64) (n int) {
	for at := (stride - 1) * size; at < len(records); at += stride * size {
		n += less(binary.BigEndian.Uint64(records[at:at+8]), prefix)
	}
	n *= stride
	for at, end := n*size, min((n+stride-1)*size, len(records)); at < end; at += size {
		n += less(binary.BigEndian.Uint64(records[at:at+8]), prefix)
	}
	return n
}

// holding returns the child that holds the record of that rank.
func (f *fork) holding(rank int) (i int) {
	for at := stride - 1; at < len(f.ends); at += stride {
		i += less(uint64(f.ends[at]), uint64(rank+1))
	}
	i *= stride
	for _, end := range f.ends[i:min(i+stride-1, len(f.ends))] {
		i += less(uint64(end), uint64(rank+1))
	}
	return i
}

// Rank returns how many records start with 8 bytes that are, in big-endian order, less than prefix.
func (l *List) Rank(prefix uint64) (rank int) {
	size, n := int(l.size), &l.root
	for n.fork != nil {
		i := below(n.records[size:], size, prefix)
		rank, n = rank+n.before(i), &n.children[i]
	}
	return rank + below(n.records, size, prefix)
}

// Run returns the record of that rank, and some of those after it. Like all that a
// List returns, it is valid until the next Insert or Delete.
func (l *List) Run(rank int) []byte {
	n := &l.root
	for n.fork != nil {
		i := n.holding(rank)
		rank, n = rank-n.before(i), &n.children[i]
	}
	return n.records[rank*int(l.size):]
}

// At returns the record of that rank.
func (l *List) At(rank int) []byte { return l.Run(rank)[:l.size] }

// search returns where in n the key belongs: the last child that starts at or
// before it, or in a leaf the place after the last record that does.
func (l *List) search(n *node, key []byte) int {
	size, records := int(l.size), n.records
	key = key[:l.keySize]
	if n.fork != nil {
		records = records[size:]
	}
	var prefix [8]byte
	copy(prefix[:], key)
	lo, hi := below(records, size, binary.BigEndian.Uint64(prefix[:])), len(records)/size
	for mid := lo; lo < hi; mid = (lo + hi) / 2 {
		switch bytes.Compare(records[mid*size:][:len(key)], key) {
		case -1:
			lo = mid + 1
		case 0:
			return mid + 1
		default:
			hi = mid
		}
	}
	return lo
}

// Find returns the record with that key, or nil. All but its key may be changed in place.
func (l *List) Find(key []byte) []byte {
	n := &l.root
	for n.fork != nil {
		n = &n.children[l.search(n, key)]
	}
	if end := l.search(n, key) * int(l.size); end > 0 {
		if record := n.records[end-int(l.size) : end]; bytes.Equal(record[:l.keySize], key[:l.keySize]) {
			return record
		}
	}
	return nil
}
