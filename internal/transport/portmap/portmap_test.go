package portmap

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/transport"
)

// A scriptedRouter records each call with its time. The end-to-end tests use a real router.
type scriptedRouter struct {
	begin  time.Time
	calls  []string
	answer func(since time.Duration) (time.Duration, error)
}

func (r *scriptedRouter) record(what string, t ipProtocol) {
	r.calls = append(r.calls, fmt.Sprint(time.Since(r.begin), what, t))
}

func (r *scriptedRouter) add(_ context.Context, t ipProtocol, _ uint16) (time.Duration, error) {
	r.record("+", t)
	return r.answer(time.Since(r.begin))
}

func (r *scriptedRouter) remove(ctx context.Context, t ipProtocol, _ uint16) error {
	r.record("-", t)
	// The router never answers a removal.
	<-ctx.Done()
	return ctx.Err()
}

func TestLifeOfAMapping(t *testing.T) {
	for name, tc := range map[string]struct {
		answer   func(since time.Duration) (time.Duration, error)
		want     string
		warnings int
	}{
		"renewed at half its lease": {
			func(time.Duration) (time.Duration, error) { return 2 * time.Minute, nil },
			"0s+TCP 0s+UDP 1m0s+TCP 1m0s+UDP 1m50s-TCP 1m51s-UDP", 0,
		},
		"refused at first": {
			func(since time.Duration) (time.Duration, error) {
				if since < time.Minute {
					return 0, errors.New("taken")
				}
				return lease, nil
			},
			"0s+TCP 15s+TCP 45s+TCP 1m45s+TCP 1m45s+UDP 1m50s-TCP 1m51s-UDP", 1,
		},
		"no router": {nil, "", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := &scriptedRouter{begin: time.Now(), answer: tc.answer}
			var log strings.Builder
			m := mapper{
				log:     slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn})),
				gateway: func() (gateway, error) { return gateway{}, nil },
				protocols: []protocol{{"test", func(context.Context, gateway) (router, netip.Addr, error) {
					if tc.answer == nil {
						return nil, netip.Addr{}, errNoRouter
					}
					return r, netip.Addr{}, nil
				}}},
			}
			ctx, cancel := context.WithTimeout(t.Context(), 110*time.Second)
			defer cancel()
			m.run(ctx)
			if got := strings.Join(r.calls, " "); got != tc.want {
				t.Errorf("%s: got %s", name, got)
			}
			if n := strings.Count(log.String(), "\n"); n != tc.warnings || time.Since(r.begin) > 111*time.Second {
				t.Errorf("%s: ended at %v with the log %q", name, time.Since(r.begin), &log)
			}
		})
	}
}

func TestChooseGateway(t *testing.T) {
	interfaceAt := func(index int) netInterface {
		subnet := []string{"192.168.1.5/24", "10.8.0.2/24", "192.0.2.7/24"}[index]
		return netInterface{fmt.Sprint("if", index), []netip.Prefix{netip.MustParsePrefix(subnet)}}
	}
	via := func(index, bits, metric int, addr string) route {
		return route{index, bits, metric, netip.MustParseAddr(addr)}
	}
	home, backup, vpn := via(0, 0, 100, "192.168.1.1"), via(1, 0, 200, "10.8.0.1"), via(1, 1, 200, "10.8.0.1")
	for _, tc := range []struct {
		routes               []route
		listen, device, want string
	}{
		{[]route{backup, home}, "::", "", "192.168.1.1"},
		{[]route{home, vpn}, "::", "", "10.8.0.1"},
		{[]route{home, backup}, "::", "if1", "10.8.0.1"},
		{[]route{home, backup}, "10.8.0.2", "", "10.8.0.1"},
		{[]route{home}, "::", "if1", "no IPv4 gateway"},
		{[]route{home}, "2001:db8::1", "", "no IPv4 gateway"},
		{[]route{via(1, 8, 0, "10.8.0.1")}, "::", "", "no IPv4 gateway"},
		{[]route{via(0, 0, 0, "169.254.1.1")}, "::", "", "link-local"},
		{[]route{via(2, 0, 0, "192.0.2.1")}, "::", "", "not behind a NAT"},
	} {
		cfg := Config{Listen: netip.AddrPortFrom(netip.MustParseAddr(tc.listen), 1), Dialer: transport.Dialer{Device: tc.device}}
		if g, err := chooseGateway(slices.Clone(tc.routes), interfaceAt, cfg); !strings.Contains(fmt.Sprint(g.addr, err), tc.want) {
			t.Errorf("%+v: got %v, %v", tc, g.addr, err)
		}
	}
}
