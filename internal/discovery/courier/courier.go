// Package courier is a peer's part in the proactive cache of its network. It reports the
// peer's downloads through relays, is a relay and an index for its mates, and gossips.
// Package cache makes the decisions, and package letter has the formats.
package courier

import (
	"context"
	crand "crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"hither/internal/base/nap"
	"hither/internal/base/serve"
	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/wire/letter"
)

// inboxSize is how many letters may wait. Any more are lost.
const inboxSize = 256

// A Post carries letters, and knows the network's DHT. A mainline.Service is one.
type Post interface {
	Mailbox(receive func(dht.Letter))
	Send(to netip.AddrPort, body string)
	Network() string
	Mates() []netip.AddrPort
	Keepers(ctx context.Context, hash dht.ID, count int) []netip.AddrPort
	Hosts(hash dht.ID) (seeds, leechers int)
}

// Config says what a peer leaves undone.
type Config struct{ NoReports, NoRelay bool }

// A Courier is safe for concurrent use.
type Courier struct {
	cfg     Config
	rules   *cache.Config
	post    Post
	log     *slog.Logger
	began   time.Time
	secrets *letter.Secrets
	salt    [32]byte // of what is drawn by lot and must stay the same
	limiter *serve.Limiter

	inbox    chan dht.Letter
	relaying chan struct{} // has a value for each report that we are relaying
	toTell   chan struct{} // wakes the gossip
	news     chan struct{} // wakes the cache
	ctx      context.Context
	cancel   context.CancelFunc
	running  sync.WaitGroup

	mu       sync.Mutex // guards all below
	rng      *rand.Rand
	network  string // that the ledger and the view are of
	ledger   *cache.Ledger
	view     cache.View
	claim    claim
	calls    map[uint64]call
	contacts map[netip.AddrPort]contact
}

// Start starts a courier. The caller must Close it before the post.
func Start(post Post, cfg Config, log *slog.Logger) *Courier {
	c := &Courier{
		cfg: cfg, rules: cache.Defaults(), post: post, log: log, began: time.Now(),
		secrets: letter.NewSecrets(), limiter: serve.NewLimiter(time.Now()),
		inbox: make(chan dht.Letter, inboxSize), relaying: make(chan struct{}, maxRelaying),
		toTell: make(chan struct{}, 1), news: make(chan struct{}, 1),
		calls: map[uint64]call{}, contacts: map[netip.AddrPort]contact{},
	}
	var seed [32]byte
	crand.Read(seed[:])
	crand.Read(c.salt[:])
	c.rng = rand.New(rand.NewChaCha8(seed))
	c.ctx, c.cancel = context.WithCancel(context.Background())
	post.Mailbox(func(l dht.Letter) {
		select {
		case c.inbox <- l:
		default:
		}
	})
	c.running.Go(c.serve)
	c.running.Go(c.gossip)
	return c
}

// Close stops it. A nil Courier has nothing to stop.
func (c *Courier) Close() {
	if c != nil {
		c.cancel()
		c.running.Wait()
	}
}

// decide lets f use the ledger, the view and chance. The first two start afresh in
// another network.
func (c *Courier) decide(f func(now time.Duration)) {
	network := c.post.Network()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ledger == nil || network != c.network {
		c.network, c.ledger, c.view = network, cache.NewLedger(c.rules), cache.NewView(c.rules)
	}
	f(c.Now())
}

// Now returns the time as package cache takes it.
func (c *Courier) Now() time.Duration { return time.Since(c.began) }

// Network returns the name of the network that it serves, or "" if none is known.
func (c *Courier) Network() string { return c.post.Network() }

// draw returns a number that depends on its arguments, and that nobody else can foresee.
func (c *Courier) draw(hash cache.Hash, addrs ...netip.AddrPort) uint64 {
	input := append(c.salt[:], hash[:]...)
	for _, addr := range addrs {
		input = append(addr.AppendTo(input), ' ')
	}
	sum := sha256.Sum256(input)
	return binary.BigEndian.Uint64(sum[:])
}

// sourceOf takes an IPv4 address or an IPv6 /64 for one source.
func (c *Courier) sourceOf(addr netip.AddrPort) cache.Source {
	host, _ := addr.Addr().Prefix(min(addr.Addr().BitLen(), 64))
	return cache.Source(c.draw(cache.Hash{}, netip.AddrPortFrom(host.Addr(), 0)))
}

func (c *Courier) send(to netip.AddrPort, l letter.Letter) { c.post.Send(to, l.Encode()) }

func wake(sleeper chan struct{}) {
	select {
	case sleeper <- struct{}{}:
	default:
	}
}

// sleep waits for between half of d and all of it, and reports whether ctx is still alive.
func sleep(ctx context.Context, d time.Duration) bool {
	return nap.For(ctx, d-rand.N(d/2))
}
