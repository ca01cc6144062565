// Package isp is the server by which an ISP tells its hosts where they are and what each peer costs. It answers
// over ALTO (RFC 7285), and in the DNS records of localization.ep2p. Unless the operator publishes the map, no
// answer tells an asker of any area or PoP but its own.
//
// Open turns Settings into an Instance, which owns the sockets and handles reloads. Its Server answers from a
// Policy, and from the BGP routes that package routes holds.
package isp

import (
	"context"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/internal/base/descriptors"
	"hither/internal/base/filelimit"
	"hither/internal/base/serve"
	"hither/internal/server/isp/routes"
)

// A Server answers ALTO and DNS from a policy and from routes, both of which may change while it runs.
// It is safe for concurrent use.
type Server struct {
	routes    *routes.Service
	policy    atomic.Pointer[Policy]
	log       *slog.Logger
	metrics   *metrics
	limiter   *serve.Limiter // for HTTP
	alto      *altoService
	dns       *dnsService
	reloadErr atomic.Pointer[error]
}

// New returns a server that has no socket yet.
func New(table *routes.Service, policy *Policy, log *slog.Logger) *Server {
	s := &Server{routes: table, log: log, metrics: newMetrics(table), limiter: serve.NewLimiter(time.Now())}
	s.alto = &altoService{routes: table, rated: s.metrics.rated}
	s.dns = &dnsService{routes: table, policy: &s.policy, limiter: serve.NewLimiter(time.Now()), queries: s.metrics.queries, log: log}
	s.Reload(policy)
	s.ReportReload(nil)
	return s
}

// Reload puts policy in service. Requests under way finish with the old one.
func (s *Server) Reload(policy *Policy) { s.policy.Store(policy) }

// ReportReload sets the outcome of the last reload, which /healthz and /metrics show. A nil error
// means that it took effect.
func (s *Server) ReportReload(err error) {
	if err == nil {
		s.reloadErr.Store(nil)
		s.metrics.reloadOK.Set(1)
		return
	}
	s.reloadErr.Store(&err)
	s.metrics.reloadOK.Set(0)
}

// Serve answers until ctx ends or a socket fails, and closes the sockets.
func (s *Server) Serve(ctx context.Context, sockets Sockets) error {
	return s.serveWithin(ctx, sockets, filelimit.Get())
}

func (s *Server) serveWithin(ctx context.Context, sockets Sockets, limit descriptors.Limit) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return serve.HTTP(ctx, sockets.HTTP, s, sockets.TLS, limit.Clients(), s.log)
	})
	if sockets.DNSOverUDP != nil {
		group.Go(func() error { return s.dns.serve(ctx, sockets.DNSOverUDP, nil) })
		group.Go(func() error { return s.dns.serve(ctx, nil, serve.Bounded(sockets.DNSOverTCP, limit.DNSClients())) })
	}
	return group.Wait()
}

// isSelf reports whether a client of the socket at local is on the server's own machine. Of 127.0.0.0/8 only
// 127.0.0.1 counts, so that the other loopback addresses can play other hosts in a trial.
func isSelf(client, local netip.Addr) bool {
	return client.IsValid() && client == local || client == netip.IPv6Loopback() || client == netip.AddrFrom4([4]byte{127, 0, 0, 1})
}
