package announcer

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"hither/internal/node/failover"
)

// errLinkLocal keeps a torrent from aiming our requests at where clouds keep their
// metadata services. The peers of a tracker there would not be called anyway.
var errLinkLocal = errors.New("it leads to a link-local address, which is never called")

// A control is the Control function of a net.Dialer.
type control = func(network, address string, c syscall.RawConn) error

// A dialer connects to one tracker over one family, from our own address if we have just one.
type dialer struct {
	*failover.Dialer
	family family
}

func newDialer(local netip.Addr, f family, next control) dialer {
	return dialer{&failover.Dialer{Local: local, Timeout: requestTimeout, Control: refuseLinkLocal(next)}, f}
}

func (d dialer) dialTCP(ctx context.Context, _, address string) (net.Conn, error) {
	return d.DialContext(ctx, "tcp"+string(d.family), address)
}

// refuseLinkLocal returns a control that sees the address of every connection, after DNS
// and redirects. It then calls next, which may be nil.
func refuseLinkLocal(next control) control {
	return func(network, address string, c syscall.RawConn) error {
		if to, _ := netip.ParseAddrPort(address); to.Addr().IsLinkLocalUnicast() {
			return errLinkLocal
		}
		if next == nil {
			return nil
		}
		return next(network, address, c)
	}
}
