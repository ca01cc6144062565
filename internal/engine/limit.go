package engine

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/bucket"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/rate"
)

// Limits are payload bytes a second, or 0 for no limit.
type Limits struct{ Up, Down int64 }

// Limit bounds all torrents together.
func (n *Node) Limit(l Limits) { n.limits.set(l) }

// sharedLimits are the rate limits that all torrents of a node share.
type sharedLimits struct {
	active atomic.Bool // It spares the torrents the lock while there is no limit.

	mu       sync.Mutex
	since    time.Time
	up, down bucket.Bucket
}

func (s *sharedLimits) set(l Limits) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.since = time.Now()
	s.up, s.down = bucket.New(0, float64(l.Up), rate.Burst), bucket.New(0, float64(l.Down), rate.Burst)
	s.active.Store(l != Limits{})
}

// credit returns what may be spent now.
func (s *sharedLimits) credit() swarm.CreditChanged {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Since(s.since)
	of := func(b *bucket.Bucket) rate.Credit {
		b.Refill(now)
		return rate.Credit{Limited: b.Limited(), Bytes: int64(math.Ceil(b.Tokens()))}
	}
	return swarm.CreditChanged{Up: of(&s.up), Down: of(&s.down)}
}

func (s *sharedLimits) charge(spent swarm.Spending) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.up.Spend(float64(spent.Up))
	s.down.Spend(float64(spent.Down))
}
