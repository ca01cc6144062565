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
	a := &acceptor{listener: listener.(*net.TCPListener), pending: map[netip.Addr]pendingConn{}}
	a.running.Go(func() { a.acceptLoop(log) })
	return a, nil
}

func (a *acceptor) acceptLoop(log *slog.Logger) {
	var warnings serve.WarningTimer
	for {
		conn, err := a.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			// The error, such as too many open files, may pass.
			time.Sleep(minPause)
		case !a.handOver(conn):
			conn.Close()
			if warnings.Due(time.Now()) {
				log.Warn("turned away a caller that no --bgp names", "address", serve.AddrOf(conn.RemoteAddr()))
			}
		}
	}
}

// handOver passes conn to the source for its router, in place of any connection that still waits there. It reports
// false if no source expects that address.
func (a *acceptor) handOver(conn net.Conn) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	c, ok := a.pending[serve.AddrOf(conn.RemoteAddr())]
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
func (a *acceptor) follow(ctx context.Context, s *source, router netip.Addr, us Speaker) {
	router = router.WithZone("")
	if us.Password != "" {
		if err := a.sign(router, us.Password); err != nil {
			s.markFailed(err)
			return
		}
		defer func() { _ = a.sign(router, "") }() // Removing the key fails only if the acceptor has closed.
	}
	c := make(pendingConn, 1)
	a.mu.Lock()
	a.pending[router] = c
	a.mu.Unlock()

	followRouter(ctx, s, c.next, us)

	a.mu.Lock()
	delete(a.pending, router)
	a.mu.Unlock()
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

func (a *acceptor) sign(router netip.Addr, password string) error {
	socket, err := a.listener.SyscallConn()
	if err != nil {
		return err
	}
	return sign(socket, router, password)
}

func (a *acceptor) close() {
	if a != nil {
		a.listener.Close()
		a.running.Wait()
	}
}
