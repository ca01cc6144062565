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

// A door is the port on which routers call us. Any other caller is turned away.
type door struct {
	listener *net.TCPListener
	running  sync.WaitGroup

	mu      sync.Mutex
	callers map[netip.Addr]caller
}

// A caller holds a router's latest connection, until a session takes it.
type caller chan net.Conn

func openDoor(at netip.AddrPort, log *slog.Logger) (*door, error) {
	var config net.ListenConfig
	config.SetMultipathTCP(false) // it cannot be signed
	listener, err := config.Listen(context.Background(), "tcp", at.String())
	if err != nil {
		return nil, fmt.Errorf("cannot wait for routers: %w; choose another --bgp-listen, or leave it out to dial them", err)
	}
	d := &door{listener: listener.(*net.TCPListener), callers: map[netip.Addr]caller{}}
	d.running.Go(func() { d.answer(log) })
	return d, nil
}

func (d *door) answer(log *slog.Logger) {
	var warned time.Time
	for {
		conn, err := d.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // such as too many open files
			time.Sleep(minPause)
		case !d.admit(conn):
			conn.Close()
			if time.Since(warned) > time.Minute {
				warned = time.Now()
				log.Warn("turned away a caller that no --bgp names", "address", serve.AddrOf(conn.RemoteAddr()))
			}
		}
	}
}

func (d *door) admit(conn net.Conn) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	c, ok := d.callers[serve.AddrOf(conn.RemoteAddr())]
	if ok {
		c.hangUp()
		c <- conn
	}
	return ok
}

func (c caller) hangUp() {
	select {
	case conn := <-c:
		conn.Close()
	default:
	}
}

// attend holds sessions with a router that calls, and lets it in meanwhile.
func (d *door) attend(ctx context.Context, s *source, router netip.Addr, us Speaker) {
	router = router.WithZone("")
	if us.Password != "" {
		if err := d.sign(router, us.Password); err != nil {
			s.fail(err)
			return
		}
		defer func() { _ = d.sign(router, "") }() // it fails only if the door has closed
	}
	c := make(caller, 1)
	d.mu.Lock()
	d.callers[router] = c
	d.mu.Unlock()

	s.follow(ctx, c.await, us)

	d.mu.Lock()
	delete(d.callers, router)
	d.mu.Unlock()
	c.hangUp()
}

func (c caller) await(ctx context.Context) (net.Conn, error) {
	select {
	case conn := <-c:
		return conn, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (d *door) sign(router netip.Addr, password string) error {
	socket, err := d.listener.SyscallConn()
	if err != nil {
		return err
	}
	return sign(socket, router, password)
}

func (d *door) close() {
	if d != nil {
		d.listener.Close()
		d.running.Wait()
	}
}
