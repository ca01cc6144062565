package serve

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

// limiterSlots makes a Limiter 2 MiB large. With a hundred other busy clients, the chance that a client shares its
// slot with one of them is 1 in 2,600.
const limiterSlots = 1 << 18

// A Limiter bounds each client's rate of requests. A client is an IPv4 address or an IPv6 /64. It is safe for
// concurrent use, and neither locks nor allocates.
//
// Clients are hashed onto a fixed table with a secret seed, so no number of addresses can fill memory or make the
// limiter forget a debt. Each slot is a token bucket in the one-word form of the generic cell rate algorithm. A
// bucket.Bucket in its place would need a lock and four times the memory.
type Limiter struct {
	seed  maphash.Seed
	epoch time.Time
	// fullAt holds, for each slot, the time since epoch at which it has its whole burst again.
	fullAt []atomic.Int64
}

// A Rate says how often each client may ask. The zero Rate is no limit.
type Rate struct {
	PerSecond float64
	Burst     time.Duration // A client can save up what it earns in this time.
}

// NewLimiter returns a limiter under which every client has its full burst.
func NewLimiter(now time.Time) *Limiter {
	return &Limiter{seed: maphash.MakeSeed(), epoch: now, fullAt: make([]atomic.Int64, limiterSlots)}
}

// Take charges client for n requests and returns 0. If the client is in debt, Take charges nothing
// and returns how long it must wait. A client that is not in debt is served however large n is,
// and a large n then makes its next wait longer.
func (l *Limiter) Take(now time.Time, client netip.Addr, n int, rate Rate) (wait time.Duration) {
	return l.take(now, client, n, rate, false)
}

// Charge charges client for n requests that have already been served, even if it is in debt.
func (l *Limiter) Charge(now time.Time, client netip.Addr, n int, rate Rate) {
	l.take(now, client, n, rate, true)
}

func (l *Limiter) take(now time.Time, client netip.Addr, n int, rate Rate, force bool) time.Duration {
	if rate.PerSecond <= 0 {
		return 0
	}
	slot, clock := l.slot(client), now.Sub(l.epoch)
	price := time.Duration(float64(n) / rate.PerSecond * float64(time.Second))
	for {
		old := slot.Load()
		fullAt := max(time.Duration(old), clock)
		if debt := fullAt - clock - rate.Burst; debt >= 0 && !force {
			return debt + 1
		}
		if slot.CompareAndSwap(old, int64(fullAt+price)) {
			return 0
		}
	}
}

func (l *Limiter) slot(client netip.Addr) *atomic.Int64 {
	key := client.As16()
	if !client.Unmap().Is4() {
		clear(key[8:])
	}
	return &l.fullAt[maphash.Comparable(l.seed, key)%limiterSlots]
}
