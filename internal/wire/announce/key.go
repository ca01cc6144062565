package announce

import (
	"hash/crc32"
	"strconv"
)

// This file lets a tracker tell which announces, from different addresses, come from one client (BEP 7).

// ParseKey returns the key in the raw query of an announce, or 0 if it has none. Most
// clients write in hex the number that they send over UDP, but a key may be any text.
func ParseKey(raw string) uint32 {
	for name, value := range pairs(raw) {
		if name != "key" {
			continue
		}
		if n, err := strconv.ParseUint(value, 16, 32); err == nil {
			return uint32(n)
		}
		return crc32.ChecksumIEEE([]byte(value))
	}
	return 0
}

// Client returns a digest of the peer ID and the key, which identifies the client across its addresses. It returns
// zero for an announce with no key, because every peer learns a client's ID, so the ID alone proves nothing.
// Trackers share and save the digest, so it must stay the same in every release.
func (r *Request) Client() (digest [5]byte) {
	if r.Key == 0 {
		return digest
	}
	const golden = 0x9e3779b97f4a7c15 // an odd number whose bits have no pattern
	var sum uint64
	for _, word := range [...]uint64{be.Uint64(r.PeerID[:]), be.Uint64(r.PeerID[8:]), uint64(be.Uint32(r.PeerID[16:]))<<32 | uint64(r.Key), 0} {
		sum = (sum ^ word) * golden
		sum ^= sum >> 32
	}
	var whole [8]byte
	be.PutUint64(whole[:], sum)
	return [5]byte(whole[:])
}
