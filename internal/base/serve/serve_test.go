package serve

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"testing"
	"time"
)

var addr = netip.MustParseAddr

func TestLimiter(t *testing.T) {
	now, rate := time.Unix(0, 0), Rate{PerSecond: 10, Burst: time.Second}
	l := NewLimiter(now)
	served := func(client string) (n int) {
		for n < 100 && l.Take(now, addr(client), 1, rate) == 0 {
			n++
		}
		return n
	}
	expect := func(why, client string, want int) {
		t.Helper()
		if got := served(client); got != want {
			t.Errorf("%s: %s was served %d times, want %d", why, client, got, want)
		}
	}
	expect("a burst", "192.0.2.1", 10)
	expect("the same client", "::ffff:192.0.2.1", 0)
	expect("its neighbour", "192.0.2.2", 10)
	expect("a burst", "2001:db8::1", 10)
	expect("the same /64", "2001:db8::2:1", 0)
	expect("the next /64", "2001:db8:0:1::1", 10)
	now = now.Add(300 * time.Millisecond)
	expect("the rate", "192.0.2.1", 3)

	l.Charge(now, addr("192.0.2.1"), 50, rate)
	wait := l.Take(now, addr("192.0.2.1"), 1, rate)
	if wait.Round(time.Millisecond) != 5*time.Second {
		t.Errorf("a debt of 50 requests costs %v", wait)
	}
	now = now.Add(wait)
	expect("after the wait", "192.0.2.1", 1)
	now = now.Add(time.Hour)
	expect("no more is saved than a burst", "192.0.2.1", 10)

	client := addr("2001:db8::1")
	if n := testing.AllocsPerRun(10, func() { l.Take(now, client, 1, rate) }); n != 0 {
		t.Errorf("Take allocates %v times", n)
	}
	rate = Rate{}
	expect("no limit", "192.0.2.1", 100)
}

// closing is a listener that signals when it is closed.
type closing struct {
	net.Listener
	closed chan struct{}
}

func (c closing) Close() error {
	defer close(c.closed)
	return c.Listener.Close()
}

func TestStopLetsARequestFinish(t *testing.T) {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l := closing{inner, make(chan struct{})}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	handler := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		stop()
		<-l.closed
		_, _ = io.WriteString(w, "whole")
	})
	done := make(chan error)
	go func() { done <- HTTP(ctx, l, handler, nil, 1, slog.New(slog.DiscardHandler)) }()

	response, err := http.Get("http://" + l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if body, err := io.ReadAll(response.Body); string(body) != "whole" || err != nil {
		t.Errorf("got %q and %v", body, err)
	}
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func TestListenTakesBothProtocolsOrNeither(t *testing.T) {
	const buffer = 64 << 10
	p, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), buffer)
	if err != nil {
		t.Fatal(err)
	}
	p.TCP.Close()
	if _, err := Listen(p.Addr, buffer); err == nil {
		t.Errorf("%s was opened while its UDP socket was in use", p.Addr)
	}
	p.UDP.Close()
	p, err = Listen(p.Addr, buffer)
	if err != nil {
		t.Fatalf("the failure left a socket open: %v", err)
	}
	p.Close()
}
