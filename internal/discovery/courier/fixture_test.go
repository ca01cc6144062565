package courier

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/transport"
	"hither/internal/wire/cachemsg"
)

var contentHash = cache.Hash{0xf1}

// A fakeNetwork is one network's DHT, in which letters arrive at once and the first three
// hosts are the keepers of all content.
type fakeNetwork struct {
	*testing.T
	hosts []*host

	mu   sync.Mutex
	sent []sentLetter
	// These hosts have announced a download, of whichever content is asked about.
	leechers map[*host]bool
}

type sentLetter struct {
	from, to netip.AddrPort
	cachemsg.Letter
}

type host struct {
	*Courier
	network *fakeNetwork
	addr    netip.AddrPort
	receive func(dht.Notification)
	// The network's lock guards the fields below.
	outsider bool
	drops    func(sentLetter) bool
	// As a keeper, the host counts this many leechers that do not exist.
	fakeLeechers int
}

// inNetwork runs a test on a network of the given size, in virtual time.
func inNetwork(t *testing.T, size int, test func(*fakeNetwork)) {
	synctest.Test(t, func(t *testing.T) {
		w := &fakeNetwork{T: t, leechers: map[*host]bool{}}
		for i := range size {
			h := &host{network: w, addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, byte(1 + i)}), 6881)}
			h.Courier = Start(h, Config{}, slog.New(slog.DiscardHandler))
			w.hosts = append(w.hosts, h)
			t.Cleanup(h.Close)
		}
		test(w)
	})
}

func (w *fakeNetwork) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *fakeNetwork) letters(kind cachemsg.Kind) []sentLetter {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.sent), func(m sentLetter) bool { return m.Kind != kind })
}

func (h *host) Subscribe(receive func(dht.Notification)) { h.receive = receive }
func (h *host) Network() string                          { return "campus" }

func (h *host) Send(to netip.AddrPort, body string) {
	l, _ := cachemsg.Parse(body)
	m := sentLetter{h.addr, to, l}
	h.network.locked(func() {
		h.network.sent = append(h.network.sent, m)
		for _, other := range h.network.hosts {
			if other.addr == to && (other.drops == nil || !other.drops(m)) {
				other.receive(dht.Notification{From: h.addr, Mate: !h.outsider, Body: body})
			}
		}
	})
}

func (h *host) Mates() (mates []netip.AddrPort) {
	for _, other := range h.network.hosts {
		if other != h {
			mates = append(mates, other.addr)
		}
	}
	return mates
}

func (*host) Resolve(ctx context.Context, hostPort string) ([]netip.AddrPort, error) {
	return transport.Dialer{}.Resolve(ctx, "ip", hostPort)
}

func (h *host) Closest(_ context.Context, _ dht.ID, count int) []netip.AddrPort {
	found := make([]netip.AddrPort, count)
	for i, other := range h.network.hosts[:count] {
		if other != h {
			found[i] = other.addr
		}
	}
	return found
}

func (h *host) Hosts(dht.ID) (seeds, leechers int) {
	h.network.locked(func() { leechers = len(h.network.leechers) + h.fakeLeechers })
	return 0, leechers
}

// download makes hosts announce the content and report it, until the returned function is
// called.
func (w *fakeNetwork) download(hosts ...*host) (stop func()) {
	ctx, cancel := context.WithCancel(w.Context())
	for _, h := range hosts {
		w.locked(func() { w.leechers[h] = true })
		go h.Follow(ctx, Download{Hash: contentHash, Level: func() cache.Level { return cache.Begun }})
	}
	return func() { cancel(); synctest.Wait() }
}

// fetches acts as a cache for some time. It reports whether a claim was granted, and how many
// hints it tried.
func (h *host) fetches(within time.Duration) (granted bool, hints int) {
	ctx, cancel := context.WithTimeout(h.network.Context(), within)
	defer cancel()
	for c := cache.New(h.rules, 1); sleepWithJitter(ctx, 2*time.Second); {
		var hint cache.Hint
		var ok bool
		h.Await(ctx, nil, func(now time.Duration, v *cache.View) bool {
			hint, ok = c.Next(now, v, func(cache.Hash) bool { return true })
			return ok
		})
		if !ok {
			break
		}
		hints++
		if h.Claim(ctx, hint.Hash, nil) > 0 {
			return true, hints
		}
	}
	return false, hints
}

// cookieOf returns the cookie that other gives to h.
func (h *host) cookieOf(other *host) cachemsg.Cookie {
	return other.server.secrets.Card(time.Now(), h.addr.Addr(), &cachemsg.Letter{}).Cookie
}

// forward sends a report through a relay of h's choice.
func (h *host) forward(r cache.Report, relay, index *host, change func(*cachemsg.Letter)) {
	key := index.server.secrets.Card(time.Now(), h.addr.Addr(), &cachemsg.Letter{}).Key
	sealed, _, err := cachemsg.Seal(r, key)
	if err != nil {
		h.network.Fatal(err)
	}
	l := cachemsg.Letter{Kind: cachemsg.Forward, Cookie: h.cookieOf(relay), Key: key, Index: index.addr, Report: sealed}
	if change != nil {
		change(&l)
	}
	h.reporter.client.send(relay.addr, l)
	synctest.Wait()
}
