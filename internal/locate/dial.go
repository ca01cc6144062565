package locate

import (
	"context"
	"net"
	"net/netip"
)

// A Dialer opens a Locator's connections. Each method dials from the address from, or leaves the
// choice to the system if from is the zero address.
type Dialer interface {
	// DialResolver connects to a DNS server, which may have a link-local address.
	DialResolver(ctx context.Context, from netip.Addr, network, address string) (net.Conn, error)
	// DialServer connects to an ISP's server. DNS or a directory may have chosen the address, so
	// it must refuse link-local ones, where clouds keep their metadata services.
	DialServer(ctx context.Context, from netip.Addr, network, address string) (net.Conn, error)
}

// sourceAddr returns the address from which to dial HOST:PORT, or the zero address for any. An
// ISP's servers answer for the address that asks, so it is listen if that can reach the target.
func sourceAddr(listen netip.Addr, address string) netip.Addr {
	if listen.IsUnspecified() {
		return netip.Addr{}
	}
	to, err := netip.ParseAddrPort(address)
	if err != nil { // The host is a name, and the dialer picks those of its addresses that suit.
		return listen
	}
	if listen.Is4() != to.Addr().Is4() || to.Addr().IsLoopback() && !listen.IsLoopback() {
		return netip.Addr{}
	}
	return listen
}
