package agent

import (
	"context"
	"net"
	"net/netip"

	"hither/internal/transport"
	"hither/internal/transport/failover"
)

// A placeDialer lets a locator reach DNS and the ISP's server through the node's dialer. It
// implements locate.Dialer. The block list names peers, and does not apply to these servers.
type placeDialer struct{ transport.Dialer }

func (d placeDialer) DialResolver(ctx context.Context, from netip.Addr, network, address string) (net.Conn, error) {
	return failover.New(d.WithoutBlockList().From(from), 0).DialContext(ctx, network, address)
}

func (d placeDialer) DialServer(ctx context.Context, from netip.Addr, network, address string) (net.Conn, error) {
	return failover.New(d.WithoutBlockList().From(from).Untrusted(), 0).DialContext(ctx, network, address)
}
