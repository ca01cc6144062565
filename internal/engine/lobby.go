package engine

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// seatGrace is how long a caller keeps its seat in any case. An honest host that calls
// for thousands of torrents at once is done with each by then.
const seatGrace = 250 * time.Millisecond

var errUnseated = errors.New("its address has too many handshakes waiting")

// A lobby seats the callers that have not yet said what they want. When it is full, the
// address with the most seats gives one up, so that a host cannot keep others out by
// calling and saying nothing.
type lobby struct {
	seats int
	freed chan struct{}

	mu      sync.Mutex
	callers []*caller // oldest first
}

type caller struct {
	from   netip.Prefix
	since  time.Time
	unseat context.CancelCauseFunc
}

func newLobby(seats int) *lobby { return &lobby{seats: seats, freed: make(chan struct{}, 1)} }

// enter waits for a seat, which lasts as long as the context that it returns. It is for
// one goroutine.
func (l *lobby) enter(ctx context.Context, addr netip.Addr) (seated context.Context, leave func()) {
	c := &caller{}
	c.from, _ = addr.Prefix(min(addr.BitLen(), 64)) // an IPv6 host has a whole /64
	seated, c.unseat = context.WithCancelCause(ctx)
	for !l.seat(c) {
		select {
		case <-l.freed:
		case <-time.After(seatGrace / 4):
		}
	}
	return seated, func() {
		c.unseat(nil)
		l.mu.Lock()
		l.callers = slices.DeleteFunc(l.callers, func(other *caller) bool { return other == c })
		l.mu.Unlock()
		select {
		case l.freed <- struct{}{}:
		default:
		}
	}
}

// seat gives c a free seat, or else asks a hog to leave.
func (l *lobby) seat(c *caller) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	c.since = time.Now()
	if len(l.callers) < l.seats {
		l.callers = append(l.callers, c)
		return true
	}
	held := map[netip.Prefix]int{}
	for _, other := range l.callers {
		held[other.from]++
	}
	hog := slices.MaxFunc(l.callers, func(a, b *caller) int { return held[a.from] - held[b.from] })
	if held[hog.from] > 1 && c.since.Sub(hog.since) >= seatGrace {
		hog.unseat(errUnseated)
	}
	return false
}
