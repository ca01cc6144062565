package cluster

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"hither/internal/core/addrscope"
)

const never = time.Duration(math.MaxInt64)

// An env is what every part of a node is given: the configuration, the time and the random numbers.
type env struct {
	Config
	now time.Duration // It is the time of the event that is being handled.
	rng *rand.Rand
}

// mayContact reports whether we may send to an address that the host at namedBy has named. It
// keeps a peer on the internet from steering us to private or loopback addresses.
func (e *env) mayContact(addr netip.AddrPort, namedBy netip.Addr) bool {
	return addr.Port() != 0 && addrscope.MayName(addr.Addr(), namedBy) && (e.Reaches == nil || e.Reaches(addr.Addr()))
}
