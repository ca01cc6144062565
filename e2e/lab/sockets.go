package lab

import (
	"context"
	"net"
	"net/netip"
)

// Dial connects from the host's address to an IP address and port, over "tcp" or "udp". It can
// be the DialContext of an http.Transport.
func (h Host) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	from := netip.AddrPortFrom(h.Addr.Addr(), 0)
	err = h.ns.do(func() (err error) {
		if network == "udp" {
			conn, err = new(net.Dialer).DialUDP(ctx, network, from, to)
		} else {
			conn, err = new(net.Dialer).DialTCP(ctx, network, from, to)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// Listen opens the host's TCP port.
func (h Host) Listen() (l net.Listener, err error) {
	err = h.ns.do(func() (err error) { l, err = net.Listen("tcp", h.Addr.String()); return err })
	return l, err
}

// ListenUDP opens the host's UDP port.
func (h Host) ListenUDP() (conn *net.UDPConn, err error) {
	err = h.ns.do(func() (err error) { conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(h.Addr)); return err })
	return conn, err
}
