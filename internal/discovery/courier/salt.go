package courier

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"hither/internal/core/cache"
)

// A salt is a secret of this process. It gives numbers that look random to other hosts, but
// that are the same whenever we ask for them again.
type salt [32]byte

// sum returns a keyed hash of its arguments.
func (s salt) sum(hash cache.Hash, addrs ...netip.AddrPort) uint64 {
	input := slices.Concat(s[:], hash[:])
	for _, addr := range addrs {
		input = append(addr.AppendTo(input), ' ')
	}
	sum := sha256.Sum256(input)
	return binary.BigEndian.Uint64(sum[:])
}

// source identifies the sender of hints. An IPv4 address is one source, and so is a whole IPv6
// /64, since one host can use any address in that.
func (s salt) source(addr netip.AddrPort) cache.Source {
	host, _ := addr.Addr().Prefix(min(addr.Addr().BitLen(), 64))
	return cache.Source(s.sum(cache.Hash{}, netip.AddrPortFrom(host.Addr(), 0)))
}
