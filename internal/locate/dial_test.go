package locate

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"testing"
)

// A loopbackDialer reaches the resolvers that tests start. It refuses every ISP's server, and
// records how it was asked for the last one.
type loopbackDialer struct {
	from   netip.Addr
	server string
}

var errServerRefused = errors.New("the test has no such server")

func (*loopbackDialer) DialResolver(ctx context.Context, _ netip.Addr, network, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, address)
}

func (d *loopbackDialer) DialServer(_ context.Context, from netip.Addr, _, address string) (net.Conn, error) {
	d.from, d.server = from, address
	return nil, errServerRefused
}

func TestTheISPsServerIsDialledThroughTheDialer(t *testing.T) {
	dialer := new(loopbackDialer)
	l := newLocator(Config{Listen: addr("127.0.7.1"), ISP: &url.URL{Scheme: "http", Host: "127.0.0.1:8181"}, Dialer: dialer}, nil)
	err := errors.Join(l.AskOnce(t.Context(), nil)...)
	if !errors.Is(err, errServerRefused) || *dialer != (loopbackDialer{addr("127.0.7.1"), "127.0.0.1:8181"}) {
		t.Errorf("it dialled %s from %s, and got %v", dialer.server, dialer.from, err)
	}
}

func TestSourcesOnTheNetworkNeedADialer(t *testing.T) {
	for _, cfg := range []Config{{DNS: DNS{On: true}}, {ISP: new(url.URL)}} {
		if _, err := New(cfg); err == nil {
			t.Errorf("%+v was accepted", cfg)
		}
	}
}

func TestItDialsFromTheListenAddressIfThatReachesTheTarget(t *testing.T) {
	for _, c := range []struct {
		listen, to string
		bound      bool
	}{
		{"0.0.0.0", "192.0.2.1:53", false},
		{"10.1.2.5", "192.0.2.1:53", true},
		{"10.1.2.5", "alto.example:80", true},
		{"10.1.2.5", "[2001:db8::1]:53", false},
		{"10.1.2.5", "127.0.0.53:53", false},
		{"127.0.7.1", "127.0.0.53:53", true},
	} {
		var want netip.Addr
		if c.bound {
			want = addr(c.listen)
		}
		if got := sourceAddr(addr(c.listen), c.to); got != want {
			t.Errorf("listening on %s, it dials %s from %s", c.listen, c.to, got)
		}
	}
}
