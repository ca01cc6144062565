// Package transport is how a node reaches the network. It has the one [Dialer] through which
// every socket is opened, the node's [UDPPort], and the interface that a way to carry the
// peer protocol implements. Package tcp is the first such way.
package transport

import (
	"context"
	"net"
	"net/netip"
	"time"
)

// A Transport makes and takes connections to peers, on one port.
type Transport interface {
	// Addr returns the address at which peers reach us.
	Addr() netip.AddrPort
	Dial(ctx context.Context, to netip.AddrPort) (Conn, error)
	// Accept returns net.ErrClosed after Close.
	Accept() (Conn, error)
	// Close stops taking connections. Those that are open stay open.
	Close() error
}

// A Conn is a reliable stream to a peer. One goroutine may read while another writes.
type Conn interface {
	net.Conn
	// Remote returns the peer's address, which is never IPv4-mapped.
	Remote() netip.AddrPort
	// RoundTrip returns the shortest round-trip time seen so far, or 0 if the transport cannot tell.
	RoundTrip() time.Duration
	// WriteBuffers makes one vectored write. It may change the contents of the buffers.
	WriteBuffers(net.Buffers) (int64, error)
	// CloseWrite ends our half of the stream, after what has been written.
	CloseWrite() error
}

// Unmap turns an IPv4-mapped IPv6 address, as a dual-stack socket reports it, into plain IPv4.
func Unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// AddrOf returns the IP address and port of either end of a socket. It is invalid if there are none.
func AddrOf(a net.Addr) netip.AddrPort {
	if ip, ok := a.(interface{ AddrPort() netip.AddrPort }); ok {
		return Unmap(ip.AddrPort())
	}
	return netip.AddrPort{}
}

// Within runs talk, and interrupts it by closing conn when ctx ends.
func Within(ctx context.Context, conn net.Conn, talk func() error) error {
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	err := talk()
	if !stop() {
		return context.Cause(ctx)
	}
	return err
}
