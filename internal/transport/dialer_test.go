package transport

import (
	"errors"
	"net/netip"
	"syscall"
	"testing"
)

var errNotSent = errors.New("this test connects to nobody")

func TestWhichAddressesAreRefused(t *testing.T) {
	trusting := Dialer{
		Blocked: func(addr netip.Addr) bool { return addr == netip.MustParseAddr("192.0.2.1") },
		Control: func(string, string, syscall.RawConn) error { return errNotSent },
	}
	for host, want := range map[string]struct{ linkLocal, blocked bool }{
		"169.254.10.10": {linkLocal: true}, "::ffff:169.254.10.10": {linkLocal: true}, "fe80::7%lo": {linkLocal: true},
		"192.0.2.1": {blocked: true}, "::ffff:192.0.2.1": {blocked: true}, "10.0.0.1": {}, "::1": {},
	} {
		for name, c := range map[string]struct {
			dialer  Dialer
			refuses bool
		}{
			"a trusting dialer":      {trusting, want.blocked},
			"an untrusted one":       {trusting.Untrusted(), want.blocked || want.linkLocal},
			"one with no block list": {trusting.Untrusted().WithoutBlockList(), want.linkLocal},
		} {
			_, err := c.dialer.Dial(t.Context(), "tcp", netip.AddrPortFrom(netip.MustParseAddr(host), 80))
			if _, forbidden := errors.AsType[ForbiddenError](err); forbidden != c.refuses {
				t.Errorf("%s gives %v for %s", name, err, host)
			}
		}
	}
}

func TestConnectionsComeFromTheLocalAddress(t *testing.T) {
	listener, err := Dialer{}.Listen(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	local := netip.MustParseAddr("127.0.0.2")
	for _, network := range []string{"tcp", "udp4"} {
		conn, err := Dialer{Local: local}.Dial(t.Context(), network, AddrOf(listener.Addr()))
		if err != nil {
			t.Fatal(err)
		}
		if got := AddrOf(conn.LocalAddr()).Addr(); got != local {
			t.Errorf("%s comes from %s", network, got)
		}
		conn.Close()
	}
}
