package routes

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"hither/internal/base/sleep"
)

// dialWait bounds a dial, and is enough for a nearby router. A wrong MD5 password also shows as this timeout.
const dialWait = 10 * time.Second

// A connector waits for the next connection with a router.
type connector func(context.Context) (net.Conn, error)

// followRouter holds one BGP session after another with a router, until ctx ends. It backs off
// while sessions fail.
func followRouter(ctx context.Context, s *source, connect connector, us Speaker) {
	for pause := backoff(0); ; {
		conn, err := connect(ctx)
		if err == nil {
			err = runSession(ctx, s, conn, us)
		}
		if ctx.Err() != nil {
			s.markStopped()
			return
		}
		if s.status().Up {
			pause = 0
		}
		s.markFailed(withoutAddresses(err))
		if !sleep.For(ctx, pause.next()) {
			return
		}
	}
}

// withoutAddresses strips a network error of its addresses. Our port differs in each attempt, which would make a
// repeated failure look new and be logged again.
func withoutAddresses(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

func dialer(router netip.AddrPort, us Speaker) connector {
	d := net.Dialer{Timeout: dialWait}
	if us.From.IsValid() {
		d.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(us.From, 0))
	}
	if us.Password != "" {
		d.Control = func(_, _ string, socket syscall.RawConn) error { return sign(socket, router.Addr(), us.Password) }
	}
	return func(ctx context.Context) (net.Conn, error) { return d.DialContext(ctx, "tcp", router.String()) }
}
