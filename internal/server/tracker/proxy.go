package tracker

import (
	"errors"
	"net/netip"
	"sync/atomic"
	"time"
)

// warnEvery keeps a fault that shows in every request from filling the log.
const warnEvery = time.Minute

var errProxiedUDP = errors.New("UDP has no way to name the client behind a proxy; let clients reach the UDP port directly")

// A warningTimer is due at most once in warnEvery. It is safe for concurrent use.
type warningTimer struct {
	next atomic.Int64 // in seconds since 1970
}

func (w *warningTimer) due(now time.Time) bool {
	next := w.next.Load()
	return now.Unix() >= next && w.next.CompareAndSwap(next, now.Add(warnEvery).Unix())
}

// warnOfProxy tells the operator why the clients behind a proxy are not listed, unless it has just done so.
func (s *Server) warnOfProxy(proxy netip.Addr, cause error) {
	if s.proxyWarning.due(time.Now()) {
		s.cfg.Log.Warn("cannot list a client behind a proxy", "proxy", proxy, "cause", cause)
	}
}
