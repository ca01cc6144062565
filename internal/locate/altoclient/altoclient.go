// Package altoclient asks an ISP's ALTO server where addresses are and what they cost. Lookups answer from a
// cache at once, and missing answers are fetched in the background in batches. A server that is slow,
// dead or wrong therefore delays nothing.
package altoclient

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"sync"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/wire/alto"
)

const (
	// maxBatch is the most addresses in one request. It is half of the peers that one torrent remembers.
	maxBatch = 1000
	// batchPause gathers the peers that trickle in after a batch. It also bounds the
	// load on the server when callers use more addresses than the cache holds.
	batchPause = 250 * time.Millisecond
	// An answer older than freshFor is asked for again when it is next used. Once in each reviewEvery,
	// callers are told to look up their addresses again, so that all answers follow changes in routing.
	freshFor    = time.Minute
	reviewEvery = 5 * time.Minute
	// keepFor is how long an answer outlives its last use, or its server.
	keepFor = time.Hour
	// maxEntries bounds what strangers can make us remember, to about 10 MB.
	maxEntries = 50_000

	requestTimeout = 10 * time.Second
	// The pause after a failure doubles from firstRetry up to reviewEvery.
	firstRetry = time.Second
)

// An Answer is what the server said of an address. The zero Answer says nothing.
type Answer struct {
	Site    place.Place // It has as many levels as the ISP reveals.
	Routing float64     // It is the ISP's routing cost, if Rated is set.
	Rated   bool
	Local   bool // The address is inside the ISP's own network.
	Peering bool
}

// Home is what the server said of us.
type Home struct {
	Addr netip.Addr // It is our address as the server sees it.
	Answer
	Allies ally.Rules
}

// Config describes a client.
type Config struct {
	Directory *url.URL
	Dial      func(ctx context.Context, network, address string) (net.Conn, error)
	Changed   func() // It is called when answers may have changed.
	Log       *slog.Logger
}

type entry struct {
	Answer
	answeredAt, usedAt time.Time
}

// A Client is the cache of one server's answers. It is safe for concurrent use,
// and a nil *Client knows nothing.
type Client struct {
	cfg    Config
	http   *http.Client
	server *server // It is nil until the directory has been read. Only the fetching goroutine uses it.
	wake   chan struct{}

	mu             sync.Mutex
	fault          error // It says why the last request failed, if it did.
	home           Home
	homeAnsweredAt time.Time // It is when the server last described us.
	entries        map[netip.Addr]entry
	wanted         map[netip.Addr]bool
}

// New returns a client, which asks nothing until Run or Fetch.
func New(cfg Config) *Client {
	// The transport uses no proxy, because the server answers for the address that it hears from.
	transport := &http.Transport{DialContext: cfg.Dial, IdleConnTimeout: freshFor / 2, MaxResponseHeaderBytes: 64 << 10}
	return &Client{
		cfg: cfg, http: &http.Client{Transport: transport, Timeout: requestTimeout}, wake: make(chan struct{}, 1),
		entries: map[netip.Addr]entry{}, wanted: map[netip.Addr]bool{},
	}
}

// Home returns what is known of us.
func (c *Client) Home() Home {
	if c == nil {
		return Home{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.home
}

// Lookup returns what is known of addr. Unless that is fresh, it queues addr for the next request.
func (c *Client) Lookup(addr netip.Addr) Answer {
	if c == nil {
		return Answer{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	e, known := c.entries[addr]
	if !known && len(c.entries) >= maxEntries {
		for victim := range c.entries { // The order of a map picks one at random.
			c.forget(victim)
			break
		}
	}
	e.usedAt = now
	c.entries[addr] = e
	if now.Sub(e.answeredAt) >= freshFor {
		c.wanted[addr] = true
		select {
		case c.wake <- struct{}{}:
		default:
		}
	}
	return e.Answer
}

// Peek returns what is known of addr, and asks for nothing.
func (c *Client) Peek(addr netip.Addr) Answer {
	if c == nil {
		return Answer{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries[addr].Answer
}

// Pending reports whether a first answer for addr, which was looked up, is on its way.
func (c *Client) Pending(addr netip.Addr) bool {
	if c == nil {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.fault == nil && c.wanted[addr] && c.entries[addr].answeredAt.IsZero()
}

// Fault returns why the server is not answering, or nil.
func (c *Client) Fault() error {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fault == nil {
		return nil
	}
	return fmt.Errorf("the ISP's server at %s: %w", c.cfg.Directory.Redacted(), c.fault)
}

func (c *Client) forget(addr netip.Addr) {
	delete(c.entries, addr)
	delete(c.wanted, addr)
}

// Run keeps the answers current until ctx ends.
func (c *Client) Run(ctx context.Context) {
	defer c.http.CloseIdleConnections()
	reviewAt, retry := time.Now().Add(reviewEvery), time.Duration(0)
	for {
		if time.Until(reviewAt) <= 0 {
			reviewAt = time.Now().Add(reviewEvery)
			c.review()
		}
		more, err := c.fetchBatch(ctx)
		if ctx.Err() != nil {
			return
		}
		c.mu.Lock()
		c.fault = err
		c.mu.Unlock()
		if err == nil {
			retry = 0
			sleep(ctx, batchPause, nil)
			if !more {
				sleep(ctx, time.Until(reviewAt), c.wake)
			}
			continue
		}
		if retry == 0 {
			c.cfg.Log.Warn("going on without the ISP's server", "url", c.cfg.Directory.Redacted(), "cause", err)
		}
		retry = min(max(2*retry, firstRetry, retryAfter(err)), reviewEvery)
		sleep(ctx, retry, nil)
	}
}

func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) {
	select {
	case <-ctx.Done():
	case <-wake:
	case <-time.After(d):
	}
}

// review drops the answers that are too old, and makes callers look up the rest again. The directory is read
// again before the next request.
func (c *Client) review() {
	c.server = nil
	c.mu.Lock()
	if time.Since(c.homeAnsweredAt) >= keepFor {
		c.home = Home{}
	}
	for addr, e := range c.entries {
		if time.Since(e.usedAt) >= keepFor {
			c.forget(addr)
		} else if time.Since(e.answeredAt) >= keepFor {
			c.entries[addr] = entry{usedAt: e.usedAt}
		}
	}
	c.mu.Unlock()
	c.cfg.Changed()
}

// Fetch asks about all the addresses that Lookup has queued. It must not be called while Run is running.
func (c *Client) Fetch(ctx context.Context) error {
	for {
		if more, err := c.fetchBatch(ctx); !more {
			return err
		}
	}
}

// fetchBatch asks about one batch, and reports whether that succeeded and more addresses are queued.
func (c *Client) fetchBatch(ctx context.Context) (more bool, err error) {
	if c.server == nil {
		if err := c.readDirectory(ctx); err != nil {
			return false, err
		}
	}
	batch := c.batch()
	if len(batch) == 0 {
		return false, nil
	}
	answers, err := c.server.rate(ctx, batch)
	if err != nil {
		if retryAfter(err) == 0 {
			c.server = nil // Its resources may have moved, so the directory is read again.
		}
		return false, err
	}
	changed, more := c.store(batch, answers)
	if changed {
		c.cfg.Changed()
	}
	return more, nil
}

func (c *Client) readDirectory(ctx context.Context) error {
	s, err := discover(ctx, c.http, c.cfg.Directory)
	if err != nil {
		return err
	}
	home, err := s.home(ctx)
	if err != nil {
		return err
	}
	c.mu.Lock()
	same := reflect.DeepEqual(c.home, home)
	c.server, c.home, c.homeAnsweredAt = s, home, time.Now()
	c.mu.Unlock()
	if !same {
		c.cfg.Changed()
	}
	return nil
}

// batch returns the addresses to ask about next.
func (c *Client) batch() []netip.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	addrs, limit := slices.Collect(maps.Keys(c.wanted)), maxBatch
	if len(addrs) > 0 && c.server.costType.Mode == alto.Ordinal { // Ranks are comparable only within one reply.
		for addr := range c.entries {
			if !c.wanted[addr] {
				addrs = append(addrs, addr)
			}
		}
		limit = alto.MaxEndpoints
	}
	return addrs[:min(len(addrs), limit)]
}

// store records the answers to a batch. It reports whether any is new or different, and whether more addresses
// are queued.
func (c *Client) store(addrs []netip.Addr, answers []Answer) (changed, more bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	for i, addr := range addrs {
		if e, ok := c.entries[addr]; ok {
			changed = changed || e.Answer != answers[i] || e.answeredAt.IsZero()
			c.entries[addr] = entry{answers[i], now, e.usedAt}
			delete(c.wanted, addr)
		}
	}
	return changed, len(c.wanted) > 0
}
