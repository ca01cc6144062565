package serve

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

// limiterSlots makes a Limiter 2 MiB. A client shares its slot with one of a
// hundred busy others once in 2,600 times.
const limiterSlots = 1 << 18

// A Limiter bounds each client's rate of requests. A client is an IPv4 address or
// an IPv6 /64. It is safe for concurrent use, and neither locks nor allocates.
//
// Clients are hashed onto a fixed table, with a secret seed. So no number of
// addresses fills memory, or makes it forget a debt.
type Limiter struct {
	seed  maphash.Seed
	epoch time.Time
	// paidUntil holds the time since epoch at which a slot has its full burst again.
	paidUntil []atomic.Int64
}

// A Rate is what each client may ask. The zero Rate is no limit.
type Rate struct {
	PerSecond float64
	Burst     time.Duration // how much of the rate can be saved up
}

// NewLimiter returns a limiter under which every client has its full burst.
func NewLimiter(now time.Time) *Limiter {
	return &Limiter{seed: maphash.MakeSeed(), epoch: now, paidUntil: make([]atomic.Int64, limiterSlots)}
}

// Take charges client for n requests and returns 0, or charges nothing and returns
// how long it must wait. Any client that is not in debt is served, however large n
// is, and then waits the longer.
func (l *Limiter) Take(now time.Time, client netip.Addr, n int, rate Rate) (wait time.Duration) {
	return l.take(now, client, n, rate, false)
}

// Charge charges client for n requests that it has had, even if it is in debt.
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
		paidUntil := max(time.Duration(old), clock)
		if owed := paidUntil - clock - rate.Burst; owed >= 0 && !force {
			return owed + 1
		}
		if slot.CompareAndSwap(old, int64(paidUntil+price)) {
			return 0
		}
	}
}

func (l *Limiter) slot(client netip.Addr) *atomic.Int64 {
	key := client.As16()
	if !client.Unmap().Is4() {
		clear(key[8:])
	}
	return &l.paidUntil[maphash.Comparable(l.seed, key)%limiterSlots]
}
