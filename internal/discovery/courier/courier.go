// Package courier carries a peer's messages for the proactive cache of its network.
//
// An index is a host that counts a network's downloads of some content. It is either a
// tracker or a keeper, which is one of the members of the network's DHT whose IDs are nearest
// to the content's hash. A peer reports each download to the indexes through a relay, which is
// a mate, and encrypts the report for the index. So the relay knows who reports but not what,
// and the index knows what is reported but not by whom. An index answers with hints, which
// name content that the network is short of, and peers spread those by gossip.
//
// Every peer is a reporter, a relay and an index at once. Package cache makes the decisions
// about content, and package cachemsg has the message formats.
package courier

import (
	"context"
	crand "crypto/rand"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/core/cache"
	"hither/internal/core/dht"
)

// A Transport sends and receives letters, and knows the members of the network's DHT. The
// real one is a mainline.Mail.
type Transport interface {
	// Subscribe sets the function that is called with each letter that arrives.
	Subscribe(receive func(dht.Notification))
	Send(to netip.AddrPort, body string)
	// Network returns the name of this host's network, or "" if none is known.
	Network() string
	Mates() []netip.AddrPort
	// Closest returns the members nearest to hash. The zero address stands for this host.
	Closest(ctx context.Context, hash dht.ID, count int) []netip.AddrPort
	// Hosts counts the hosts that have announced hash to this one.
	Hosts(hash dht.ID) (seeds, leechers int)
	// Resolve returns the addresses of HOST:PORT.
	Resolve(ctx context.Context, hostPort string) ([]netip.AddrPort, error)
}

// Config turns off parts of a peer's work.
type Config struct {
	NoReports bool // The peer does not report its own downloads.
	NoRelay   bool // The peer does not forward its mates' reports.
}

// A Courier is one peer's part in the proactive cache. It is safe for concurrent use.
type Courier struct {
	cfg       Config
	rules     *cache.Config
	transport Transport

	demand    *demand
	indexes   indexFinder
	reporter  reporter
	server    *server
	lastClaim lastClaim

	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Start starts a courier. The caller must close it before closing the transport.
func Start(transport Transport, cfg Config, log *slog.Logger) *Courier {
	rules, secret := cache.Defaults(), salt(randomBytes())
	client := newClient(transport)
	demand := newDemand(transport, rules, secret)
	ctx, cancel := context.WithCancel(context.Background())
	c := &Courier{
		cfg: cfg, rules: rules, transport: transport, demand: demand, cancel: cancel,
		indexes:  indexFinder{transport: transport, client: client},
		reporter: reporter{transport: transport, client: client, demand: demand, salt: secret, log: log},
		server:   newServer(transport, client, demand, !cfg.NoRelay),
	}
	transport.Subscribe(c.server.enqueue)
	c.running.Go(func() { c.server.run(ctx) })
	c.running.Go(func() { gossiper{transport: transport, client: client, demand: demand}.run(ctx) })
	return c
}

// Close stops the courier and waits for its goroutines. It does nothing to a nil Courier.
func (c *Courier) Close() {
	if c != nil {
		c.cancel()
		c.running.Wait()
	}
}

// Now returns the time since Start, which is the form of time that package cache takes.
func (c *Courier) Now() time.Duration { return c.demand.now() }

// Network returns the name of the network that the courier serves, or "" if none is known.
func (c *Courier) Network() string { return c.transport.Network() }

func randomBytes() (b [32]byte) {
	crand.Read(b[:])
	return b
}

// newRand returns a generator whose numbers other hosts cannot predict.
func newRand() *rand.Rand { return rand.New(rand.NewChaCha8(randomBytes())) }

// randomMates returns up to n mates, chosen at random.
func randomMates(transport Transport, n int) []netip.AddrPort {
	mates := transport.Mates()
	rand.Shuffle(len(mates), func(i, j int) { mates[i], mates[j] = mates[j], mates[i] })
	return mates[:min(len(mates), n)]
}

// sleepWithJitter waits for between half of d and all of it. It returns false if ctx has ended.
func sleepWithJitter(ctx context.Context, d time.Duration) bool {
	return sleep.For(ctx, d-rand.N(d/2))
}
