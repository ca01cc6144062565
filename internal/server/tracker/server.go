// Package tracker is a BitTorrent tracker that answers with the nearest of all its peers, over
// HTTP and UDP. This package decides who may ask and where each client is. Package swarms stores
// the peers, and package index orders them.
//
// Open makes a tracker that runs by itself, and ListenEmbedded one that runs inside a seed. Both
// put a Server on their sockets.
package tracker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/internal/base/filelimit"
	"hither/internal/base/serve"
	"hither/internal/core/index"
	"hither/internal/locate"
	"hither/internal/server/tracker/swarms"
)

// Config holds the parts from which a Server answers.
type Config struct {
	Store    swarms.Store    // Serve runs it.
	Locator  *locate.Locator // The caller runs it.
	Interval time.Duration   // the time between a client's announces
	// Allowed is nil to serve every torrent, and Passkeys is nil to serve every client.
	Allowed  *List[index.Hash]
	Passkeys *List[string]
	Proxies  serve.Proxies
	Log      *slog.Logger
}

// A Server answers the requests of one tracker.
type Server struct {
	cfg         Config
	counts      counters
	proxyWarner proxyWarner
}

// New returns a server that has no socket yet.
func New(cfg Config) *Server { return &Server{cfg: cfg, proxyWarner: proxyWarner{log: cfg.Log}} }

// socketBuffer holds a few thousand requests, for when a fleet starts at once.
const socketBuffer = 8 << 20

// Sockets holds the open sockets on which a server answers.
type Sockets struct {
	*serve.Port
	// Monitor, if it is not nil, serves the metrics and the status page in place of the Port.
	Monitor net.Listener
}

// listen opens one port for HTTP and UDP, as serve.Listen does. The caller must Close it.
func listen(at netip.AddrPort) (*Sockets, error) {
	port, err := serve.Listen(at, socketBuffer)
	if err != nil {
		return nil, err
	}
	return &Sockets{Port: port}, nil
}

// Close closes the sockets. It must not be called while they are being served.
func (s *Sockets) Close() {
	s.Port.Close()
	if s.Monitor != nil {
		s.Monitor.Close()
	}
}

// Serve answers until ctx ends or a socket fails. It also returns an error if the last snapshot cannot be written.
func (s *Server) Serve(ctx context.Context, sockets *Sockets) error {
	// The store stops last, so that its snapshot has every announce.
	storeCtx, stopStore := context.WithCancel(context.WithoutCancel(ctx))
	stored := make(chan error)
	go func() { stored <- s.cfg.Store.Run(storeCtx) }()

	group, ctx := errgroup.WithContext(ctx)
	limit := filelimit.Get()
	public := newMonitor(s, everyone)
	if sockets.Monitor != nil {
		public = newMonitor(s, healthOnly)
		group.Go(func() error {
			return serve.HTTP(ctx, sockets.Monitor, newMonitor(s, operator), nil, limit.API(), s.cfg.Log)
		})
	}
	group.Go(func() error {
		return serve.HTTP(ctx, sockets.TCP, newHTTPHandler(s, public), nil, limit.Clients(), s.cfg.Log)
	})
	group.Go(func() error {
		if err := newUDPHandler(s).serve(ctx, sockets.UDP); err != nil {
			return fmt.Errorf("reading UDP on %s: %w", sockets.Addr, err)
		}
		return nil
	})
	const ifEmpty = "every announce is refused"
	group.Go(func() error { s.cfg.Allowed.Follow(ctx, s.cfg.Log, ifEmpty); return nil })
	group.Go(func() error { s.cfg.Passkeys.Follow(ctx, s.cfg.Log, ifEmpty); return nil })
	err := group.Wait()

	stopStore()
	return errors.Join(err, <-stored)
}
