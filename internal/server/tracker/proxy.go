package tracker

import (
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"hither/internal/base/serve"
)

var errProxiedUDP = errors.New("UDP has no way to name the client behind a proxy; let clients reach the UDP port directly")

// A proxyWarner tells the operator why the clients behind a proxy are not listed. It is safe for concurrent use.
type proxyWarner struct {
	log   *slog.Logger
	timer serve.WarningTimer
}

func (w *proxyWarner) warn(proxy netip.Addr, cause error) {
	if w.timer.Due(time.Now()) {
		w.log.Warn("cannot list a client behind a proxy", "proxy", proxy, "cause", cause)
	}
}
