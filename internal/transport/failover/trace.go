package failover

import (
	"context"
	"net"
	"net/http/httptrace"
	"net/netip"
	"sync/atomic"

	"hither/internal/transport"
)

type traceKey struct{}

// A Trace finds out which address an HTTP request went to, even if the request failed
// as early as the TLS handshake.
type Trace struct {
	addr atomic.Pointer[netip.AddrPort]
}

// Traced returns a context for one request through a [Dialer], and its trace.
func Traced(ctx context.Context) (context.Context, *Trace) {
	t := new(Trace)
	ctx = context.WithValue(ctx, traceKey{}, t)
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) { t.note(got.Conn) }}), t
}

// Addr returns the address of the request's latest connection. It is invalid if there was none.
func (t *Trace) Addr() netip.AddrPort {
	if addr := t.addr.Load(); addr != nil {
		return *addr
	}
	return netip.AddrPort{}
}

func (t *Trace) note(conn net.Conn) { t.addr.Store(new(transport.AddrOf(conn.RemoteAddr()))) }
