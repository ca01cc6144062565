package handshake

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFullLimiterEvictsTheOldestCallOfTheGreediestHost(t *testing.T) {
	for name, c := range map[string]struct {
		callers []string
		evicted int
		wait    time.Duration
	}{
		"one address":  {[]string{"10.0.0.1", "10.0.0.2", "10.0.0.2"}, 1, slotGrace},
		"one /64":      {[]string{"2001:db8:1::1", "2001:db8::1", "2001:db8::2"}, 1, slotGrace},
		"all are fair": {[]string{"10.0.0.1", "10.0.0.2", "10.0.0.3"}, -1, Timeout},
	} {
		synctest.Test(t, func(t *testing.T) {
			l, began := NewLimiter(len(c.callers)), time.Now()
			ctx, cancel := context.WithTimeout(t.Context(), Timeout)
			defer cancel()
			var slots []context.Context
			for _, addr := range c.callers {
				slot, release := l.Acquire(ctx, netip.MustParseAddr(addr))
				context.AfterFunc(slot, release)
				slots = append(slots, slot)
			}
			_, release := l.Acquire(ctx, netip.MustParseAddr("10.9.9.9"))
			defer release()
			if waited := time.Since(began); waited != c.wait {
				t.Errorf("%s: the newcomer waited %v, want %v", name, waited, c.wait)
			}
			for i, slot := range slots {
				if cause := context.Cause(slot); errors.Is(cause, errEvicted) != (i == c.evicted) {
					t.Errorf("%s: caller %d ended with %v", name, i, cause)
				}
			}
		})
	}
}
