// Package mainline drives a node of package dht with a real socket and clock.
package mainline

import (
	"context"
	crand "crypto/rand"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"hither/internal/base/serve"
	"hither/internal/base/serve/udp"
	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/outside"
	"hither/internal/locate"
	"hither/internal/transport"
	"hither/internal/wire/krpc"
)

const (
	// DefaultRate is many times what an honest node asks of another.
	DefaultRate = dht.Rate
	// burst covers the publishing of a long name.
	burst = 10 * time.Second
)

// Config describes a node.
type Config struct {
	Policy dht.Policy
	// Clusters is nil to stay out of them. PeerPort is where the peer beside it listens, if one does.
	Clusters *cluster.Policy
	PeerPort uint16
	// Bootstrap names nodes to start from, as HOST:PORT.
	Bootstrap []string
	// Rate is how many queries a second one host gets answered; 0 is no limit.
	Rate float64
	// Table is the file that keeps its contacts between runs; empty for none.
	Table   string
	Locator *locate.Locator // the caller runs it
	Log     *slog.Logger
	// Dialer resolves the names of bootstrap nodes, and has the block list.
	Dialer transport.Dialer
}

// A Service is a running node. It is safe for concurrent use.
type Service struct {
	cfg          Config
	port         *transport.UDPPort
	stopReading  func()
	addr         netip.AddrPort
	limiter      *serve.Limiter
	began        time.Time
	canBootstrap bool
	ctx          context.Context
	cancel       context.CancelFunc
	running      sync.WaitGroup

	clusters *clusters // nil if it stays out of them

	mu       sync.Mutex // guards all below
	node     *dht.Node
	out      dht.Outbox
	packet   []byte
	received dht.Message
	alarm    *time.Timer
	alarmAt  time.Duration
	tasks    map[dht.Task]func(dht.Finding)
	polls    [2]outside.Poll // on our IPv4 and IPv6 addresses
	faulty   error           // why a bootstrap node is of no use
	adopted  []string        // bootstrap nodes from torrents
}

// Start starts a node on a port. The caller must close the node before the port.
func Start(port *transport.UDPPort, cfg Config) *Service {
	s := &Service{
		cfg: cfg, port: port, addr: port.Addr(), began: time.Now(),
		limiter: serve.NewLimiter(time.Now()), alarm: time.NewTimer(0), tasks: map[dht.Task]func(dht.Finding){},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())

	var seed [32]byte
	crand.Read(seed[:])
	id, known := s.load()
	moved := cfg.Locator.Changed()
	s.node = dht.New(0, dht.Config{
		Policy: cfg.Policy, Home: s.home(), Locator: locator{cfg.Locator}, ID: id, Out: &s.out, Speaks: s.speaks(),
	}, rand.New(rand.NewChaCha8(seed)))
	s.node.Restore(0, known)
	if cfg.Clusters != nil {
		crand.Read(seed[:])
		s.clusters = s.newClusters(rand.New(rand.NewChaCha8(seed)))
	}
	s.canBootstrap = len(known) > 0
	for _, node := range cfg.Bootstrap {
		s.canBootstrap = s.bootstrap(node, func(netip.Addr) bool { return true }) || s.canBootstrap
	}
	s.stopReading = port.Handle(s.receive)
	s.running.Go(func() { s.keepTime(moved) })
	s.running.Go(s.keepTable)
	if s.clusters != nil {
		s.running.Go(s.keepClusters)
	}
	return s
}

func (s *Service) speaks() [2]bool {
	ip := s.addr.Addr()
	return [...]bool{ip.Is4() || ip.IsUnspecified(), ip.Is6()}
}

// Addr returns the address that the node listens on.
func (s *Service) Addr() netip.AddrPort { return s.addr }

// CanBootstrap reports whether it started with any node to ask.
func (s *Service) CanBootstrap() bool { return s.canBootstrap }

// Close stops the node, and saves its table.
func (s *Service) Close() {
	s.cancel()
	s.stopReading()
	s.running.Wait()
	s.do(func(time.Duration) {}) // A call that is sending ends first, and later ones send nothing.
}

// ReadOnly reports whether the node only asks, and answers nothing.
func (s *Service) ReadOnly() bool { return s.cfg.Policy.ReadOnly }

// Status is how a node is doing.
type Status struct {
	dht.Status
	// Err is why a bootstrap node is of no use, such as that its name does not resolve.
	Err error
}

// Status returns the node's.
func (s *Service) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{s.node.Status(), s.faulty}
}

// Meet tells it of a node that a peer runs.
func (s *Service) Meet(addr netip.AddrPort) {
	s.do(func(now time.Duration) { s.node.Meet(now, addr) })
}

// do lets f call the node, and carries out what that leaves to do.
func (s *Service) do(f func(now time.Duration)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Since(s.began)
	f(now)
	s.carryOut(now, nil)
}

// carryOut empties the outbox. A reply in it goes with the datagram of its query.
func (s *Service) carryOut(now time.Duration, asked *udp.Datagram) {
	for i := range s.out.Packets {
		switch p := &s.out.Packets[i]; {
		case p.Kind != dht.Query:
			asked.Reply = krpc.Append(asked.Reply, &p.Message)
		case s.ctx.Err() == nil && !s.blocked(p.To.Addr()):
			s.packet = krpc.Append(s.packet[:0], &p.Message)
			s.port.Send(s.packet, p.To)
		}
	}
	for _, f := range s.out.Findings {
		if found := s.tasks[f.Task]; found != nil {
			found(f)
		}
	}
	s.out.Reset()
	if wake := s.carryOutClusters(asked); wake != s.alarmAt {
		s.alarmAt = wake
		s.alarm.Reset(wake - now)
	}
}

func (s *Service) keepTime(moved <-chan struct{}) {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.alarm.C:
			s.do(func(now time.Duration) {
				s.alarmAt = -1
				if s.node.Tick(now); s.clusters != nil {
					s.clusters.node.Tick(now)
				}
			})
		case <-moved:
			moved = s.cfg.Locator.Changed()
			s.do(func(now time.Duration) { s.node.Relocate(now, s.home()) })
		}
	}
}

// receive handles the datagrams of the DHT and of the clusters.
func (s *Service) receive(batch []udp.Datagram) {
	s.mu.Lock()
	defer s.mu.Unlock()
	clock := time.Now()
	now, m := clock.Sub(s.began), &s.received
	for i := range batch {
		d, from := &batch[i], batch[i].From.Addr()
		if s.receiveCluster(clock, d) {
			continue
		}
		if d.From.Port() == 0 || from.IsLinkLocalUnicast() || s.blocked(from) || krpc.Parse(d.Packet, m) != nil || m.Kind == dht.Query && !s.allows(clock, from) {
			continue
		}
		if s.node.Receive(now, d.From, m) && m.SeenAs.IsValid() {
			s.seenAs(now, outside.Report{Addr: m.SeenAs.Addr(), Peer: from})
		}
		s.carryOut(now, d)
	}
}

func (s *Service) blocked(addr netip.Addr) bool { return s.cfg.Dialer.Blocks(addr) }

func (s *Service) allows(now time.Time, asker netip.Addr) bool {
	rate := serve.Rate{PerSecond: s.cfg.Rate, Burst: burst}
	if !isPublic(asker) {
		rate.PerSecond *= dht.InsideFactor
	}
	return s.limiter.Take(now, asker, 1, rate) == 0
}
