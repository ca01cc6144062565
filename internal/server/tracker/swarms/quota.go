package swarms

import (
	"net/netip"
	"sync/atomic"
	"time"

	"hither/internal/base/serve"
)

// shares is how many addresses it takes to fill a whole quota at the rationed rate.
const shares = 16

// A quota is room for swarms, or for peers. The first half is free for all, and the
// second is rationed: an address may add only while it makes fewer announces in a
// lifetime than its share. Since each thing that it holds takes an announce in
// every lifetime, that bounds what it holds and not just how fast it adds.
type quota struct {
	used    atomic.Int64
	limit   int64
	rate    serve.Rate
	limiter *serve.Limiter
}

func newQuota(limit int, lifetime time.Duration, now time.Time) *quota {
	share := float64(max(limit/shares, 1))
	return &quota{
		limit:   int64(limit),
		rate:    serve.Rate{PerSecond: share / lifetime.Seconds(), Burst: lifetime},
		limiter: serve.NewLimiter(now),
	}
}

func (q *quota) ample() bool { return q.used.Load() <= q.limit/2 }

func (q *quota) full() bool { return q.used.Load() >= q.limit }

// ration charges addr for an announce if it can pay, and reports whether it may add.
// If it cannot pay and is listed all the same, the caller must pass debt to charge.
func (q *quota) ration(now time.Time, addr netip.Addr) (room bool, debt time.Duration) {
	if q.ample() {
		return true, 0
	}
	debt = q.limiter.Take(now, addr, 1, q.rate)
	return debt == 0 && !q.full(), debt
}

// charge deepens a debt, up to where it outlasts all that the address holds.
func (q *quota) charge(now time.Time, addr netip.Addr, debt time.Duration) {
	if debt > 0 && debt < 2*q.rate.Burst {
		q.limiter.Charge(now, addr, 1, q.rate)
	}
}
