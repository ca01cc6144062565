package routes

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"hither/internal/base/serve"
)

// An acceptor is the listening socket to which routers connect. It hands each connection to the source for that
// router, and closes those from any other address.
type acceptor struct {
	listener *net.TCPListener
	running  sync.WaitGroup

	mu      sync.Mutex
	pending map[netip.Addr]pendingConn
}

// A pendingConn holds a router's latest connection, until a session takes it.
type pendingConn chan net.Conn

func openAcceptor(at netip.AddrPort, log *slog.Logger) (*acceptor, error) {
	var config net.ListenConfig
	config.SetMultipathTCP(false) // Multipath TCP cannot carry MD5 signatures.
	listener, err := config.Listen(context.Background(), "tcp", at.String())
	if err != nil {
		return nil, fmt.Errorf("cannot wait for routers: %w; choose another --bgp-listen, or leave it out to dial them", err)
	}
	d := &acceptor{listener: listener.(*net.TCPListener), pending: map[netip.Addr]pendingConn{}}
	d.running.Go(func() { d.acceptLoop(log) })
	return d, nil
}

func (d *acceptor) acceptLoop(log *slog.Logger) {
	var warned time.Time
	for {
		conn, err := d.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			// The error, such as too many open files, may pass.
			time.Sleep(minPause)
		case !d.handOver(conn):
			conn.Close()
			if time.Since(warned) > time.Minute {
				warned = time.Now()
				log.Warn("turned away a caller that no --bgp names", "address", serve.AddrOf(conn.RemoteAddr()))
			}
		}
	}
}

// handOver passes conn to the source for its router, in place of any connection that still waits there. It reports
// false if no source expects that address.
func (d *acceptor) handOver(conn net.Conn) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	c, ok := d.pending[serve.AddrOf(conn.RemoteAddr())]
	if ok {
		c.discard()
		c <- conn
	}
	return ok
}

func (c pendingConn) discard() {
	select {
	case conn := <-c:
		conn.Close()
	default:
	}
}

// follow accepts one router's connections and holds sessions over them, until ctx ends.
func (d *acceptor) follow(ctx context.Context, s *source, router netip.Addr, us Speaker) {
	router = router.WithZone("")
	if us.Password != "" {
		if err := d.sign(router, us.Password); err != nil {
			s.markFailed(err)
			return
		}
		defer func() { _ = d.sign(router, "") }() // Removing the key fails only if the acceptor has closed.
	}
	c := make(pendingConn, 1)
	d.mu.Lock()
	d.pending[router] = c
	d.mu.Unlock()

	s.followRouter(ctx, c.next, us)

	d.mu.Lock()
	delete(d.pending, router)
	d.mu.Unlock()
	c.discard()
}

func (c pendingConn) next(ctx context.Context) (net.Conn, error) {
	select {
	case conn := <-c:
		return conn, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (d *acceptor) sign(router netip.Addr, password string) error {
	socket, err := d.listener.SyscallConn()
	if err != nil {
		return err
	}
	return sign(socket, router, password)
}

func (d *acceptor) close() {
	if d != nil {
		d.listener.Close()
		d.running.Wait()
	}
}
