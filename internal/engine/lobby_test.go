package engine

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFullLobbyUnseatsTheOldestCallOfTheGreediestHost(t *testing.T) {
	for name, c := range map[string]struct {
		callers  []string
		unseated int
		wait     time.Duration
	}{
		"one address":  {[]string{"10.0.0.1", "10.0.0.2", "10.0.0.2"}, 1, seatGrace},
		"one /64":      {[]string{"2001:db8:1::1", "2001:db8::1", "2001:db8::2"}, 1, seatGrace},
		"all are fair": {[]string{"10.0.0.1", "10.0.0.2", "10.0.0.3"}, -1, handshakeTimeout},
	} {
		synctest.Test(t, func(t *testing.T) {
			l, began := newLobby(len(c.callers)), time.Now()
			ctx, cancel := context.WithTimeout(t.Context(), handshakeTimeout)
			defer cancel()
			var seats []context.Context
			for _, addr := range c.callers {
				seat, leave := l.enter(ctx, netip.MustParseAddr(addr))
				context.AfterFunc(seat, leave)
				seats = append(seats, seat)
			}
			_, leave := l.enter(ctx, netip.MustParseAddr("10.9.9.9"))
			defer leave()
			if waited := time.Since(began); waited != c.wait {
				t.Errorf("%s: the newcomer waited %v, want %v", name, waited, c.wait)
			}
			for i, seat := range seats {
				if cause := context.Cause(seat); errors.Is(cause, errUnseated) != (i == c.unseated) {
					t.Errorf("%s: caller %d has the fate %v", name, i, cause)
				}
			}
		})
	}
}
