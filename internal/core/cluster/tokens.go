package cluster

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"time"
)

// A token is valid in the tokenPeriod in which it was issued and in the next.
const tokenPeriod = 5 * time.Minute

// tokens issues and checks the tokens that a peer must show to enrol. A token proves that the
// peer receives what is sent to its address.
type tokens struct{ secret uint64 }

func (t tokens) issue(addr netip.AddrPort, now time.Duration) uint64 {
	var buffer [64]byte
	b := binary.BigEndian.AppendUint64(buffer[:0], t.secret)
	b = binary.BigEndian.AppendUint64(b, uint64(now/tokenPeriod))
	b, _ = addr.AppendBinary(b) // It never fails.
	sum := sha256.Sum256(b)
	return binary.BigEndian.Uint64(sum[:])
}

func (t tokens) valid(token uint64, addr netip.AddrPort, now time.Duration) bool {
	return token == t.issue(addr, now) || token == t.issue(addr, now-tokenPeriod)
}
