// Package serve holds what Hither's servers share: finding a client's address behind proxies, limiting its rate of
// requests, a port for both TCP and UDP, and an HTTP server that slow or idle clients cannot block.
package serve

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"
)

const (
	// These timeouts and the limit on headers bound what a slow or silent client can hold.
	headerTimeout  = 10 * time.Second
	requestTimeout = 30 * time.Second
	// responseTimeout lets a few tens of megabytes cross a slow line.
	responseTimeout = 2 * time.Minute
	idleTimeout     = time.Minute
	maxHeaderSize   = 16 << 10
	// shutdownGrace is how long the requests under way may delay a stop.
	shutdownGrace = 3 * time.Second
)

// HTTP serves the connections of l, with TLS if secure is not nil. It keeps at most maxConnections open, and
// closes the one that has been idle longest to admit a new one. When ctx ends it closes l, lets the requests under
// way finish, and returns nil.
func HTTP(ctx context.Context, l net.Listener, handler http.Handler, secure *tls.Config, maxConnections int, log *slog.Logger) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      responseTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderSize,
		// The server's own errors are logged only for debugging, because any stranger can cause a
		// failed handshake.
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	defer server.Close()
	trackActivity(server)
	l = newBoundedListener(l, maxConnections)
	if secure != nil {
		l = tls.NewListener(l, secure)
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(l) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	_ = server.Shutdown(ctx) // The deferred Close ends the requests that take too long.
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
