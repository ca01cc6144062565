package handshake

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// slotGrace is how long a caller keeps its slot in any case. An honest host that calls
// for thousands of torrents at once is done with each handshake by then.
const slotGrace = 250 * time.Millisecond

var errEvicted = errors.New("its address has too many handshakes waiting")

// A Limiter bounds the incoming handshakes that are under way. When all its slots are taken,
// the host with the most loses its oldest, so that no host can keep others out by connecting
// and saying nothing.
type Limiter struct {
	size  int
	freed chan struct{}

	mu    sync.Mutex
	slots []*slot // The oldest is first.
}

type slot struct {
	host  netip.Prefix
	since time.Time
	evict context.CancelCauseFunc
}

// NewLimiter returns a limiter with so many slots.
func NewLimiter(size int) *Limiter { return &Limiter{size: size, freed: make(chan struct{}, 1)} }

// Acquire waits for a slot for a caller. The context that it returns ends if the caller is
// evicted. Only one goroutine may call Acquire at a time.
func (l *Limiter) Acquire(ctx context.Context, caller netip.Addr) (_ context.Context, release func()) {
	s := &slot{}
	s.host, _ = caller.Prefix(min(caller.BitLen(), 64)) // An IPv6 host has a whole /64.
	ctx, s.evict = context.WithCancelCause(ctx)
	for !l.tryAdd(s) {
		select {
		case <-l.freed:
		case <-time.After(slotGrace / 4):
		}
	}
	return ctx, func() {
		s.evict(nil)
		l.mu.Lock()
		l.slots = slices.DeleteFunc(l.slots, func(other *slot) bool { return other == s })
		l.mu.Unlock()
		select {
		case l.freed <- struct{}{}:
		default:
		}
	}
}

// tryAdd adds s if there is room. If there is none, it evicts a caller if that is fair.
func (l *Limiter) tryAdd(s *slot) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	s.since = time.Now()
	if len(l.slots) < l.size {
		l.slots = append(l.slots, s)
		return true
	}
	held := map[netip.Prefix]int{}
	for _, other := range l.slots {
		held[other.host]++
	}
	victim := slices.MaxFunc(l.slots, func(a, b *slot) int { return held[a.host] - held[b.host] })
	if held[victim.host] > 1 && s.since.Sub(victim.since) >= slotGrace {
		victim.evict(errEvicted)
	}
	return false
}
