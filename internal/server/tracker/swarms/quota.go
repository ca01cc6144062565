package swarms

import (
	"net/netip"
	"sync/atomic"
	"time"

	"hither/internal/base/serve"
)

// shares is how many addresses it takes to fill a whole quota at the rationed rate.
const shares = 16

// A quota limits the number of swarms, or of peers. Its first half is free for all. The second half is rationed:
// an address may add an item only while it makes fewer announces in a peer lifetime than its share. Every item
// that an address holds needs an announce in each lifetime, so this bounds how many it holds, and not just how
// fast it adds them.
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

func (q *quota) halfFree() bool { return q.used.Load() <= q.limit/2 }

func (q *quota) full() bool { return q.used.Load() >= q.limit }

// ration reports whether addr may add an item. Once the quota is half used, it counts the announce against the
// share of addr, unless that is used up. In that case it returns a debt, which is how long addr must wait. If the
// announce is accepted all the same, because it renews an item, the caller must pass that debt to charge.
func (q *quota) ration(now time.Time, addr netip.Addr) (room bool, debt time.Duration) {
	if q.halfFree() {
		return true, 0
	}
	debt = q.limiter.Take(now, addr, 1, q.rate)
	return debt == 0 && !q.full(), debt
}

// charge adds an announce to the debt of addr. The debt stops growing at two lifetimes, by when everything that
// the address holds has expired.
func (q *quota) charge(now time.Time, addr netip.Addr, debt time.Duration) {
	if debt > 0 && debt < 2*q.rate.Burst {
		q.limiter.Charge(now, addr, 1, q.rate)
	}
}
