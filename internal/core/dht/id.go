package dht

import (
	"crypto/sha1"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"math/bits"
	"math/rand/v2"
	"net/netip"

	"hither/internal/core/addrscope"
)

var be = binary.BigEndian

// An ID names a node, or a key that the nodes with the closest IDs store.
type ID [20]byte

const idBits = 8 * len(ID{})

func randomID(rng *rand.Rand) (id ID) {
	for i := 0; i < len(id); i += 4 {
		be.PutUint32(id[i:], rng.Uint32())
	}
	return id
}

func hashOf(text string) ID { return sha1.Sum([]byte(text)) }

// MarshalText writes id in hex.
func (id *ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText reads what MarshalText writes.
func (id *ID) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(id)) {
		return errors.New("an ID has 40 hex digits")
	}
	_, err := hex.Decode(id[:], text)
	return err
}

// A distance is the first 64 bits of the XOR of two IDs. Random IDs never tie in that many bits.
type distance uint64

func (id *ID) distance(other *ID) distance { return distance(be.Uint64(id[:]) ^ be.Uint64(other[:])) }

// commonPrefix returns how many leading bits two IDs have in common.
func (id *ID) commonPrefix(other *ID) int {
	if d := id.distance(other); d != 0 {
		return bits.LeadingZeros64(uint64(d))
	}
	for i := range id {
		if x := id[i] ^ other[i]; x != 0 {
			return 8*i + bits.LeadingZeros8(x)
		}
	}
	return idBits
}

// randomWithPrefix returns a random ID that has exactly n leading bits in common with id.
func (id *ID) randomWithPrefix(n int, rng *rand.Rand) ID {
	other := randomID(rng)
	copy(other[:n/8], id[:])
	differs := byte(0x80) >> (n % 8)
	other[n/8] = (id[n/8]^differs)&^(differs-1) | other[n/8]&(differs-1)
	return other
}

// BEP 42 derives the first requiredBits of an ID from the node's address, so that nobody can
// place many nodes beside one torrent.
const requiredBits = 21

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	masks      = [...]uint64{ipv4: 0x030f3fff << 32, ipv6: 0x0103070f1f3f7fff}
)

// requiredPrefix returns the bits with which BEP 42 requires this ID to start at that address.
func (id *ID) requiredPrefix(addr netip.Addr) uint32 {
	ip := addr.As16()
	top, size := be.Uint64(ip[:]), 8
	if addr.Is4() {
		top, size = be.Uint64(ip[8:])<<32, 4
	}
	top = top&masks[familyOf(addr)] | uint64(id[len(id)-1])<<61
	crc := ^uint32(0)
	for range size { // The checksum is computed by hand, because crc32.Checksum would move its input to the heap.
		crc, top = castagnoli[byte(crc)^byte(top>>56)]^crc>>8, top<<8
	}
	return ^crc >> (32 - requiredBits)
}

// validFor reports whether BEP 42 lets a node at addr have this ID. Private addresses are exempt.
func (id *ID) validFor(addr netip.Addr) bool {
	return !addrscope.Public(addr) || be.Uint32(id[:])>>(32-requiredBits) == id.requiredPrefix(addr)
}

// adaptedTo returns id, with its first bits changed if BEP 42 requires that at addr.
func (id *ID) adaptedTo(addr netip.Addr) ID {
	adapted := *id
	if !id.validFor(addr) {
		be.PutUint32(adapted[:], id.requiredPrefix(addr)<<(32-requiredBits)|be.Uint32(id[:])&(1<<(32-requiredBits)-1))
	}
	return adapted
}
