package engine

import (
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/core/swarm"
)

// Limits are payload bytes a second, or 0 for no limit.
type Limits struct{ Up, Down int64 }

// Limit bounds all torrents together.
func (n *Node) Limit(l Limits) {
	n.up.rate.Store(l.Up)
	n.down.rate.Store(l.Down)
}

// Limit bounds this torrent, in place of the limits of the node's Policy.
func (t *Torrent) Limit(l Limits) { t.post(func() { t.step(swarm.Limited(l)) }) }

// Allow replaces Spec.Allowance.
func (t *Torrent) Allow(bytes int64) { t.post(func() { t.step(swarm.Rationed{Quota: bytes}) }) }

// A budget is the token bucket that torrents share. Only under a limit do they lock it.
type budget struct {
	rate atomic.Int64

	mu     sync.Mutex
	tokens float64
	at     time.Time
}

func (b *budget) Limited() bool { return b.rate.Load() > 0 }

func (b *budget) Open() bool {
	rate := float64(b.rate.Load())
	if rate == 0 {
		return true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.tokens, b.at = min(b.tokens+rate*now.Sub(b.at).Seconds(), rate*swarm.Burst.Seconds()), now
	return b.tokens > 0
}

func (b *budget) Spend(bytes int) {
	if b.Limited() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.tokens -= float64(bytes)
	}
}
