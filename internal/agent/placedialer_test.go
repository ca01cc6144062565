package agent

import (
	"errors"
	"net/netip"
	"syscall"
	"testing"

	"hither/internal/transport"
)

func TestAResolverMayBeLinkLocalButAnISPsServerMayNot(t *testing.T) {
	// Control fails on every socket before it connects, so the test sends nothing.
	errAllowed := errors.New("the address was allowed")
	d := placeDialer{transport.Dialer{
		Control: func(string, string, syscall.RawConn) error { return errAllowed },
		Blocked: func(netip.Addr) bool { return true },
	}}
	for address, linkLocal := range map[string]bool{"169.254.7.7:80": true, "[::ffff:169.254.7.7]:80": true, "[fe80::1%lo]:80": true, "127.0.0.1:80": false} {
		_, err := d.DialServer(t.Context(), netip.Addr{}, "tcp", address)
		if _, forbidden := errors.AsType[transport.ForbiddenError](err); forbidden != linkLocal {
			t.Errorf("a server at %s: %v", address, err)
		}
	}
	if _, err := d.DialResolver(t.Context(), netip.Addr{}, "udp", "169.254.7.7:53"); !errors.Is(err, errAllowed) {
		t.Errorf("a link-local resolver: %v", err)
	}
}
