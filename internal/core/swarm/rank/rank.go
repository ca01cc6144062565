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

// A Key holds the hashes of a host's network, area, PoP and peer ID, in that order.
type Key struct {
	hashes [4]uint64
	// outermost is the index of the first hash that counts. The mates of a torrent are all in one
	// network, so there the network does not count.
	outermost int
}

// NewKey returns the key of the host that has the given place and peer ID.
func NewKey(at place.Place, id [20]byte) Key {
	return Key{hashes: [...]uint64{sum([]byte(at.Network)), sum([]byte(at.Area)), sum([]byte(at.PoP)), sum(id[:])}, outermost: 1}
}

func sum(b []byte) uint64 {
	h := fnv.New64a()
	h.Write(b)
	return h.Sum64()
}

// A Salt makes the order differ from one content to the next. A member of a fleet has the same
// ID for all content, so without a salt the same few members would do all the importing.
type Salt uint64

// SaltOf returns the salt of the content that has this ID.
func SaltOf(content [20]byte) Salt { return Salt(sum(content[:])) }

// Salted returns the key for a cold pull. The network counts in it, since the members of all
// networks share one line at the origin.
func (k Key) Salted(salt Salt) Key {
	for i := range k.hashes {
		k.hashes[i] ^= uint64(salt)
	}
	k.outermost = 0
	return k
}

// Before reports whether the host with key k has its turn to import a piece before the host
// with the other key.
//
// It compares the keys at the outermost level at which they differ. So the same area comes
// first throughout a network, whichever of its hosts we happen to know, and the importer for
// a network is also the importer for its own area and PoP.
func (k *Key) Before(other *Key, piece int) bool {
	for level := k.outermost; level < len(k.hashes); level++ {
		if ours, theirs := k.hashes[level], other.hashes[level]; ours != theirs {
			return weight(ours, piece) > weight(theirs, piece)
		}
	}
	return false
}

// Score orders hosts without regard to a piece. The hosts of a large site that have the
// highest scores are its gates.
func (k *Key) Score() uint64 { return weight(k.hashes[len(k.hashes)-1], -1) }

// weight returns output number piece+1 of SplitMix64 seeded with key.
func weight(key uint64, piece int) uint64 {
	z := key + uint64(piece+1)*0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}
