package routes

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"hither/internal/base/nap"
)

// dialWait is enough for a router nearby. A wrong MD5 password shows as a timeout.
const dialWait = 10 * time.Second

// A connector waits for the next connection with a router.
type connector func(context.Context) (net.Conn, error)

// follow holds one session after another with a router.
func (s *source) follow(ctx context.Context, connect connector, us Speaker) {
	for pause := backoff(0); ; {
		conn, err := connect(ctx)
		if err == nil {
			err = s.converse(ctx, conn, us)
		}
		if ctx.Err() != nil {
			s.pause()
			return
		}
		if s.status().Up {
			pause = 0
		}
		s.fail(withoutAddresses(err))
		if !nap.For(ctx, pause.next()) {
			return
		}
	}
}

// withoutAddresses leaves out our port, which would make each failure seem new.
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
