package egress

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"
)

func TestWhichAddressesAreRefused(t *testing.T) {
	for host, refused := range map[string]bool{
		"169.254.10.10": true, "::ffff:169.254.10.10": true, "fe80::7%eth0": true, "192.0.2.1": true, "::ffff:192.0.2.1": true,
		"10.0.0.1": false, "::1": false,
	} {
		var dialled bool
		g := Guard{
			Blocked: func(addr netip.Addr) bool { return addr == netip.MustParseAddr("192.0.2.1") },
			Next:    func(string, string, syscall.RawConn) error { dialled = true; return nil },
		}
		for way, err := range map[string]error{
			"directly":        g.Control("tcp", net.JoinHostPort(host, "80"), nil),
			"through a proxy": g.checkHost(t.Context(), host),
		} {
			if _, forbidden := errors.AsType[ForbiddenError](err); forbidden != refused || dialled == refused {
				t.Errorf("%s, %s: got %v, and dialled is %v", host, way, err, dialled)
			}
		}
	}
}
