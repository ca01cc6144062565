// Package tcp carries the peer protocol over TCP.
package tcp

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"hither/internal/transport"
)

// deadAfter is how long a connection may go unacknowledged. TCP's pauses double up to
// two minutes, so a new connection is the quicker way back once a long outage is over.
const deadAfter = 30 * time.Second

type port struct {
	dialer   transport.Dialer
	listener net.Listener
	addr     netip.AddrPort
}

// Listen opens a port, or a free one if its number is 0.
func Listen(d transport.Dialer, at netip.AddrPort) (transport.Transport, error) {
	listener, err := d.Listen(at)
	if err != nil {
		return nil, err
	}
	return &port{d, listener, netip.AddrPortFrom(at.Addr(), transport.AddrOf(listener.Addr()).Port())}, nil
}

// Dial connects to a peer, for a caller that has no port of its own.
func Dial(ctx context.Context, d transport.Dialer, to netip.AddrPort) (transport.Conn, error) {
	return adopt(d.Dial(ctx, "tcp", to))
}

func (p *port) Addr() netip.AddrPort { return p.addr }

func (p *port) Dial(ctx context.Context, to netip.AddrPort) (transport.Conn, error) {
	return Dial(ctx, p.dialer, to)
}

func (p *port) Accept() (transport.Conn, error) { return adopt(p.listener.Accept()) }

func (p *port) Close() error { return p.listener.Close() }

type conn struct {
	*net.TCPConn
	raw    syscall.RawConn
	unsent unsentLimit // Only the writing goroutine uses it.
}

func adopt(socket net.Conn, err error) (transport.Conn, error) {
	if err != nil {
		return nil, err
	}
	c := &conn{TCPConn: socket.(*net.TCPConn), unsent: newUnsentLimit(time.Now())}
	if c.raw, err = c.SyscallConn(); err != nil {
		c.Close()
		return nil, fmt.Errorf("cannot set up the connection: %w", err)
	}
	c.control(func(fd uintptr) {
		setDeadAfter(fd, deadAfter)
		setUnsentLimit(fd, c.unsent.bytes)
	})
	return c, nil
}

// control calls f with the socket's descriptor, unless the socket is closed.
func (c *conn) control(f func(fd uintptr)) { _ = c.raw.Control(f) }

func (c *conn) Remote() netip.AddrPort { return transport.AddrOf(c.RemoteAddr()) }

func (c *conn) RoundTrip() (shortest time.Duration) {
	c.control(func(fd uintptr) { shortest = shortestRoundTrip(fd) })
	return shortest
}

func (c *conn) WriteBuffers(buffers net.Buffers) (int64, error) {
	n, err := buffers.WriteTo(c.TCPConn)
	if c.unsent.wrote(time.Now(), int(n)) {
		c.control(func(fd uintptr) { setUnsentLimit(fd, c.unsent.bytes) })
	}
	return n, err
}
