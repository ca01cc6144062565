// Package serve holds what Hither's servers share: who a client is, how often it
// may ask, a port for both TCP and UDP, and an HTTP server that no client can hold up.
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
	headerTimeout  = 10 * time.Second
	requestTimeout = 30 * time.Second
	// responseTimeout lets a few tens of megabytes cross a slow line.
	responseTimeout = 2 * time.Minute
	idleTimeout     = time.Minute
	maxHeaderSize   = 16 << 10
	// grace is how long the requests under way may hold up a stop.
	grace = 3 * time.Second
)

// HTTP serves the connections of l, with TLS if secure is not nil. It keeps at most
// maxConnections open, and closes the longest idle to admit a newcomer. When ctx ends it
// closes l, lets the requests under way finish, and returns nil.
func HTTP(ctx context.Context, l net.Listener, handler http.Handler, secure *tls.Config, maxConnections int, log *slog.Logger) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      responseTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderSize,
		// Any stranger can cause a failed handshake, so it must not fill the log.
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
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	_ = server.Shutdown(ctx) // Close ends whatever outlasts the grace
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
