package routes

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/wire/bgp"
	"hither/internal/wire/mrt/mrttest"
)

// These tests script a router, so that they can choose its timing and its mistakes. The tests in
// e2e use real routers.

var testSpeaker = Speaker{AS: 64500, ID: netip.MustParseAddr("10.0.0.3"), Hold: 90 * time.Second}

// routerOpen offers both families, four-byte AS numbers, and path IDs in IPv4.
var routerOpen = bgp.Frame(bgp.TypeOpen, []byte{
	4, 0xfb, 0xf4, 0, 30, 10, 0, 0, 2, 26, 2, 24,
	1, 4, 0, 1, 0, 1, 1, 4, 0, 2, 0, 1, 65, 4, 0, 0, 0xfb, 0xf4, 69, 4, 0, 1, 1, 2,
})

// gracefulOpen adds the capability of graceful restart, and has no hold time.
var gracefulOpen = bgp.Frame(bgp.TypeOpen, []byte{
	4, 0xfb, 0xf4, 0, 0, 10, 0, 0, 2, 30, 2, 28,
	1, 4, 0, 1, 0, 1, 1, 4, 0, 2, 0, 1, 65, 4, 0, 0, 0xfb, 0xf4, 69, 4, 0, 1, 1, 2, 64, 2, 0, 120,
})

var (
	keepalive = bgp.Frame(bgp.TypeKeepalive, nil)
	endOfRIB  = bgp.EndOfRIB(bgp.IPv4 | bgp.IPv6)
)

type router struct {
	t      *testing.T
	conn   net.Conn
	ending chan string // the reason that we gave, once the connection has ended
}

func newRouter(t *testing.T, conn net.Conn, open []byte) router {
	r := router{t, conn, make(chan string, 1)}
	t.Cleanup(func() { conn.Close() })
	go func() {
		var reason string
		var u bgp.Update
		for in := bgp.NewReader(conn); ; {
			kind, body, err := in.Next()
			switch {
			case err != nil:
				r.ending <- reason
				return
			case kind == bgp.TypeNotification:
				reason = bgp.Reason(body)
			case kind == bgp.TypeUpdate && (u.Decode(body, bgp.Dialect{}) != nil || u.EndOfRIB == 0):
				t.Errorf("we announced %x", body)
			}
		}
	}()
	r.send(open, keepalive)
	return r
}

func (r router) send(messages ...[]byte) {
	r.t.Helper()
	_, err := r.conn.Write(slices.Concat(messages...))
	check(r.t, err)
}

// scripted returns a service in fake time, and a way to start its next session.
func scripted(t *testing.T, opening []byte) (s *Service, connect func() router) {
	cfg, _ := logged(Config{})
	s = open(t, cfg)
	src, calls := s.newSource("bgp test"), make(pendingConn)
	s.view.Store(&view{rater: s.view.Load().rater, sources: []*source{src}})
	src.start(func(ctx context.Context, src *source) { followRouter(ctx, src, calls.next, testSpeaker) })
	return s, func() router {
		ours, theirs := net.Pipe()
		calls <- ours
		return newRouter(t, theirs, opening)
	}
}

func expectState(t *testing.T, s *Service, up bool, addrs, want string) {
	t.Helper()
	synctest.Wait()
	expect(t, s, addrs, want)
	if status := s.Status()[0]; status.Up != up {
		t.Fatalf("got %+v", status)
	}
}

func TestUpdatesApplyAsTheyArrive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, connect := scripted(t, routerOpen)
		r := connect()
		r.send(mrttest.Announce("10.0.0.0/8", route{ID: 1, AS: "1 2"}), bgp.EndOfRIB(bgp.IPv4))
		expectState(t, s, false, "10.0.0.1", "10097")
		r.send(mrttest.Announce("2001:db8::/32", route{AS: "1"}), bgp.EndOfRIB(bgp.IPv6))
		expectState(t, s, true, "2001:db8::1", "10098")
		for _, step := range []struct {
			update []byte
			want   string
		}{
			{mrttest.Announce("10.0.0.0/8", route{ID: 2, AS: "3", Pref: 200}), "20098 10098"},
			{mrttest.Announce("10.0.0.0/8", route{ID: 2, AS: "3", Pref: 150}), "15098 10098"},
			{mrttest.Withdraw("10.0.0.0/8", 2), "10097 10098"},
			{mrttest.Withdraw("2001:db8::/32", 0), "10097 0"},
			{bgp.Frame(bgp.TypeUpdate, []byte{0, 0, 0, 4, 0x40, 5, 1, 0, 0, 0, 0, 1, 8, 10}), "0 0"}, // a preference of one byte
		} {
			version := s.Version()
			r.send(step.update)
			expectState(t, s, true, "10.0.0.1 2001:db8::1", step.want)
			if s.Version() == version {
				t.Error("the version stayed")
			}
		}
	})
}

func TestRoutesOutliveTheirSession(t *testing.T) {
	for name, finish := range map[string]func(router){
		"End-of-RIB": func(r router) { r.send(endOfRIB) },
		"quiet":      func(router) { time.Sleep(quietWait) },
		"never quiet": func(r router) {
			for range syncWait / time.Second {
				r.send(mrttest.Withdraw("12.0.0.0/8", 1))
				time.Sleep(time.Second)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const addrs = "10.0.0.1 11.0.0.1"
				s, connect := scripted(t, routerOpen)
				r := connect()
				r.send(mrttest.Announce("10.0.0.0/8", route{ID: 1, Pref: 200}), mrttest.Announce("11.0.0.0/8", route{ID: 1}), endOfRIB)
				r.conn.Close()
				time.Sleep(time.Hour)
				expectState(t, s, false, addrs, "20099 10099")
				if status := s.Status()[0]; time.Since(status.Fresh) != time.Hour || status.Err == nil {
					t.Errorf("got %+v", status)
				}

				r = connect()
				r.send(mrttest.Announce("10.0.0.0/8", route{ID: 9, Pref: 50}))
				expectState(t, s, false, addrs, "5099 10099")
				finish(r)
				expectState(t, s, true, addrs, "5099 0")
			})
		})
	}
}

func TestAPromisedEndOfRIBIsAwaited(t *testing.T) {
	for name, finish := range map[string]func(router){
		"kept":   func(r router) { r.send(bgp.EndOfRIB(bgp.IPv6)) },
		"broken": func(router) { time.Sleep(time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const addrs = "10.0.0.1 2001:db8::1"
				s, connect := scripted(t, gracefulOpen)
				r := connect()
				r.send(mrttest.Announce("10.0.0.0/8", route{ID: 1, Pref: 200}))
				time.Sleep(syncWait + quietWait)
				expectState(t, s, false, addrs, "20099 0")
				if s.Coverage() != NoTable {
					t.Error("half of a first table is in service")
				}
				r.send(mrttest.Announce("2001:db8::/32", route{}), endOfRIB)
				expectState(t, s, true, addrs, "20099 10099")
				if s.Coverage() != Complete {
					t.Error("a whole table is not in service")
				}
				r.conn.Close()

				r = connect()
				time.Sleep(2 * endOfRIBWait) // The router holds back its routes.
				expectState(t, s, false, addrs, "20099 10099")
				r.send(mrttest.Announce("10.0.0.0/8", route{ID: 1, Pref: 50}), bgp.EndOfRIB(bgp.IPv4))
				time.Sleep(endOfRIBWait - time.Second)
				expectState(t, s, false, addrs, "5099 10099")
				finish(r)
				expectState(t, s, true, addrs, "5099 0")
			})
		})
	}
}

func TestARoutersMistakeEndsTheSession(t *testing.T) {
	for reason, message := range map[string][]byte{
		"hold timer expired":       keepalive,
		"not synchronized":         []byte("HTTP/1.1 400 Bad Request\r\n"),
		"malformed attribute list": bgp.Frame(bgp.TypeUpdate, []byte{0, 9, 0, 0}),
		"fsm":                      routerOpen,
	} {
		synctest.Test(t, func(t *testing.T) {
			s, connect := scripted(t, routerOpen)
			r := connect()
			r.send(mrttest.Announce("10.0.0.0/8", route{ID: 1}), endOfRIB, message)
			if got := <-r.ending; !strings.Contains(got, reason) {
				t.Errorf("the reason is %q, want %q", got, reason)
			}
			expectState(t, s, false, "10.0.0.1", "10099")
		})
	}
}

func listen(t *testing.T) (net.Listener, netip.AddrPort) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { l.Close() })
	return l, netip.MustParseAddrPort(l.Addr().String())
}

func TestReconfigureLeavesNoGap(t *testing.T) {
	l, at := listen(t)
	cfg, _ := logged(Config{BGP: BGP{[]netip.AddrPort{at}, testSpeaker}})
	s := open(t, cfg)
	conn, err := l.Accept()
	check(t, err)
	r := newRouter(t, conn, routerOpen)
	r.send(mrttest.Announce("10.0.0.0/8", route{ID: 1, AS: "1"}), endOfRIB)
	check(t, s.Wait(t.Context()))

	check(t, cfg.Policy.MapPref("as1=7"))
	check(t, s.Reconfigure(cfg))
	expect(t, s, "10.0.0.1", "798")
	if !s.Status()[0].Up {
		t.Error("a new policy ended the session")
	}

	cfg.BGP.Hold = time.Minute
	check(t, s.Reconfigure(cfg))
	if reason := <-r.ending; !strings.Contains(reason, "shutdown") {
		t.Errorf("the reason is %q", reason)
	}
	conn, err = l.Accept()
	check(t, err)
	newRouter(t, conn, routerOpen)
	expect(t, s, "10.0.0.1", "798")
}

func TestOnlyNamedRoutersAreAccepted(t *testing.T) {
	l, at := listen(t)
	cfg, _ := logged(Config{BGP: BGP{[]netip.AddrPort{netip.MustParseAddrPort("127.0.0.9:179")}, testSpeaker}})
	cfg.BGP.Listen = at
	if _, err := Open(cfg); err == nil || Check(cfg) != nil {
		t.Errorf("on a port in use, Open gives %v and Check %v", err, Check(cfg))
	}
	l.Close()
	s := open(t, cfg)
	greeted := func() bool {
		conn, err := net.Dial("tcp", at.String())
		check(t, err)
		defer conn.Close()
		kind, _, err := bgp.NewReader(conn).Next()
		if !errors.Is(err, io.EOF) {
			check(t, err)
		}
		return kind == bgp.TypeOpen
	}
	if greeted() {
		t.Error("a stranger is let in")
	}
	cfg.BGP.Routers = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:179")}
	check(t, s.Reconfigure(cfg))
	for tries := 1; !greeted(); tries++ { // Its source starts in the background.
		if tries == 1000 {
			t.Fatal("the router is not let in")
		}
		time.Sleep(10 * time.Millisecond)
	}
}
