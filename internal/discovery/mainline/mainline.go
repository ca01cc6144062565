// Package mainline runs a node of the DHT on a real UDP port and clock. Package dht makes its
// decisions, and package cluster those of the search clusters, which share the port.
package mainline

import (
	"context"
	crand "crypto/rand"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/locate"
	"hither/internal/transport"
)

// DefaultRate is the default of Config.Rate. It is many times what an honest node asks of another.
const DefaultRate = dht.Rate

// Config describes a node.
type Config struct {
	Policy dht.Policy
	// Clusters is nil for a node that stays out of the clusters.
	Clusters *cluster.Policy
	// PeerPort is where this host's BitTorrent peer listens, or 0 if it has none.
	PeerPort uint16
	// Bootstrap names nodes to start from, as HOST:PORT.
	Bootstrap []string
	// Rate is how many queries a second one host gets answered, or 0 for no limit.
	Rate float64
	// Table is the file that keeps the node's contacts between runs. If it is empty, none does.
	Table   string
	Locator *locate.Locator // The caller runs it.
	Log     *slog.Logger
	// Dialer resolves the names of bootstrap nodes, and has the block list.
	Dialer transport.Dialer
}

// A Service is a running node. It is safe for concurrent use.
type Service struct {
	driver       *driver
	bootstrap    bootstrapper
	canBootstrap bool

	stopReading func()
	cancel      context.CancelFunc
	running     sync.WaitGroup
}

// Start starts a node on a port. The caller must close the node before the port.
func Start(port *transport.UDPPort, cfg Config) *Service {
	ctx, cancel := context.WithCancel(context.Background())
	table := tableFile{path: cfg.Table, listen: port.Addr(), log: cfg.Log}
	id, known := table.load()
	moved := cfg.Locator.Changed() // This comes before the driver reads our place, so that no move is missed.
	d := newDriver(ctx, port, cfg, id, known)
	s := &Service{driver: d, cancel: cancel, canBootstrap: len(known) > 0}
	s.bootstrap = bootstrapper{driver: d, lookups: &s.running}
	for _, node := range cfg.Bootstrap {
		if s.bootstrap.add(node, func(netip.Addr) bool { return true }) {
			s.canBootstrap = true
		}
	}
	s.stopReading = port.Handle(d.receive)
	s.running.Go(func() { d.run(moved) })
	s.running.Go(func() { table.keepSaved(ctx, d.contacts) })
	if d.clusters != nil && !cfg.Policy.ReadOnly {
		s.running.Go(d.clusters.stayJoined)
	}
	return s
}

// newRand returns a generator whose output cannot be foreseen, since it makes tokens and transaction IDs.
func newRand() *rand.Rand {
	var seed [32]byte
	crand.Read(seed[:])
	return rand.New(rand.NewChaCha8(seed))
}

// Close stops the node, and saves its table.
func (s *Service) Close() {
	s.cancel()
	s.stopReading()
	s.running.Wait()
	s.driver.do(func(time.Duration) {}) // A call that is sending ends first, and later ones send nothing.
}

// Addr returns the address that the node listens on.
func (s *Service) Addr() netip.AddrPort { return s.driver.port.Addr() }

// CanBootstrap reports whether the node started with any other node to ask.
func (s *Service) CanBootstrap() bool { return s.canBootstrap }

// ReadOnly reports whether the node only asks, and answers nothing.
func (s *Service) ReadOnly() bool { return s.driver.cfg.Policy.ReadOnly }

// Status is how a node is doing.
type Status struct {
	dht.Status
	// Err says why a bootstrap node is of no use, such as that its name does not resolve.
	Err error
}

// Status returns what the node knows and holds.
func (s *Service) Status() Status { return Status{s.driver.status(), s.bootstrap.lastError()} }

// Meet tells the node of another one, which a BitTorrent peer runs.
func (s *Service) Meet(addr netip.AddrPort) {
	s.driver.do(func(now time.Duration) { s.driver.node.Meet(now, addr) })
}

// Introduce adds the bootstrap nodes that a torrent names.
func (s *Service) Introduce(nodes []string) { s.bootstrap.addFromTorrent(nodes) }

// Clusters returns the node's part in the clusters, or nil if it stays out of them.
func (s *Service) Clusters() *Clusters { return s.driver.clusters }

// Mail returns the node as the proactive cache's courier uses it.
func (s *Service) Mail() Mail { return Mail{s.driver} }
