// Package rank puts hosts in an order that every host can compute by itself, so that mates
// agree on who imports a piece without exchanging a message.
//
// The order is a rendezvous hash. The hashes are part of the protocol: hosts that computed
// them differently would disagree on whose turn it is.
package rank

import (
	"hash/fnv"

	"hither/internal/core/place"
)

// A Key holds the hashes of a host's area, PoP and peer ID, in that order.
type Key [3]uint64

// NewKey returns the key of the host that has the given place and peer ID.
func NewKey(at place.Place, id [20]byte) Key {
	sum := func(b []byte) uint64 {
		h := fnv.New64a()
		h.Write(b)
		return h.Sum64()
	}
	return Key{sum([]byte(at.Area)), sum([]byte(at.PoP)), sum(id[:])}
}

// Before reports whether the host with key k has its turn to import a piece before the host
// with the other key.
//
// It compares the keys at the outermost level at which they differ. So the same area comes
// first throughout a network, whichever of its hosts we happen to know, and the importer for
// a network is also the importer for its own area and PoP.
func (k *Key) Before(other *Key, piece int) bool {
	for level := range k {
		if k[level] != other[level] {
			return weight(k[level], piece) > weight(other[level], piece)
		}
	}
	return false
}

// Score orders hosts without regard to a piece. The hosts of a large site that have the
// highest scores are its gates.
func (k *Key) Score() uint64 { return weight(k[2], -1) }

// weight returns output number piece+1 of SplitMix64 seeded with key.
func weight(key uint64, piece int) uint64 {
	z := key + uint64(piece+1)*0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}
