// Package native serves the daemon's own HTTP API, and has the [Client] with which the commands
// call it. It translates between HTTP and the methods of [daemon.Daemon], and decides who may call.
package native

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"hither/internal/daemon"
	"hither/internal/pull"
)

// HealthPath is the route that tells whether the daemon works. It needs no token.
const HealthPath = "/healthz"

// changeTimeout is how long the answer to a request that changes something may take. To delete or
// hash many files can take much longer than the HTTP server's usual limit.
const changeTimeout = 24 * time.Hour

// securityHeaders go on every answer. The policy lets the dashboard load and call nothing but
// this daemon, and lets no other page show it in a frame.
var securityHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
	"X-Content-Type-Options":       "nosniff",
	"Referrer-Policy":              "no-referrer",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Cache-Control":                "no-store",
}

// Config says who may call the API, and what is served beside it.
type Config struct {
	// Token is the secret that callers must send. [LoadToken] provides it.
	Token string
	// Hosts are the names by which the daemon may be called, beside addresses and localhost.
	Hosts []string
	// Public serves every path that is not the API's. It is called without a token.
	Public http.Handler
	// Origins reads files at origins for hither pull.
	Origins pull.Local
}

// Handler serves the API, the metrics and the health of a daemon that has been started. The
// requests under way end with ctx, because streams and events would otherwise never end.
func Handler(ctx context.Context, d *daemon.Daemon, cfg Config) http.Handler {
	g := guard{token: cfg.Token, hosts: cfg.Hosts}
	private := http.NewServeMux()
	registerRoutes(private, d, g, cfg.Origins)
	private.Handle("GET /metrics", metricsHandler(d.Summary))
	return g.protect(healthHandler(d.Health), cfg.Public, endingWith(ctx, private))
}

func isPrivatePath(path string) bool {
	return strings.HasPrefix(path, "/api") || strings.HasPrefix(path, "/metrics")
}

// endingWith cancels next's requests when ctx ends, and gives changes the time that they need.
func endingWith(ctx context.Context, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		bounded, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(ctx, cancel)()
		if r.Method != http.MethodGet {
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(changeTimeout))
		}
		next.ServeHTTP(w, r.WithContext(bounded))
	})
}

func healthHandler(health func() error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if err := health(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintln(w, "ok")
	})
}
