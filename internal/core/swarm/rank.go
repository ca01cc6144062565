package swarm

import (
	"hash/fnv"

	"hither/internal/core/place"
)

// A rankKey is a host's area, PoP and ID, hashed. Hosts that compare keys agree,
// without a word, on an order in which to import each piece. The hashes are part
// of the protocol.
type rankKey [3]uint64

func newRankKey(at place.Place, id ID) rankKey {
	sum := func(b []byte) uint64 {
		h := fnv.New64a()
		h.Write(b)
		return h.Sum64()
	}
	return rankKey{sum([]byte(at.Area)), sum([]byte(at.PoP)), sum(id[:])}
}

// before reports whether k imports a piece sooner than other. It is a rendezvous
// hash at the outermost level where the two differ. So one area is first for the
// whole network, whichever of its hosts we happen to know, and the importer of a
// network is also that of its own area and PoP.
func (k rankKey) before(other rankKey, piece int) bool {
	for level := range k {
		if k[level] != other[level] {
			return weight(k[level], piece) > weight(other[level], piece)
		}
	}
	return false
}

// weight is output number piece+1 of SplitMix64 seeded with key.
func weight(key uint64, piece int) uint64 {
	z := key + uint64(piece+1)*0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}
