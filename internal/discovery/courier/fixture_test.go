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
	"hither/internal/wire/letter"
)

var film = cache.Hash{0xf1}

// A town is one network's DHT, in which letters arrive at once and the first three hosts
// are the keepers of everything.
type town struct {
	*testing.T
	hosts []*host

	mu       sync.Mutex
	sent     []mail
	leechers map[*host]bool // of any content
}

type mail struct {
	from, to netip.AddrPort
	letter.Letter
}

type host struct {
	*Courier
	town    *town
	addr    netip.AddrPort
	receive func(dht.Letter)
	// These change under the town's lock.
	stranger bool
	drops    func(mail) bool
	census   int // the leechers that it makes up, as a keeper
}

// inTown runs a story in virtual time.
func inTown(t *testing.T, size int, story func(*town)) {
	synctest.Test(t, func(t *testing.T) {
		w := &town{T: t, leechers: map[*host]bool{}}
		for i := range size {
			h := &host{town: w, addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, byte(1 + i)}), 6881)}
			h.Courier, w.hosts = Start(h, Config{}, slog.New(slog.DiscardHandler)), append(w.hosts, h)
			t.Cleanup(h.Close)
		}
		story(w)
	})
}

func (w *town) change(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *town) letters(kind letter.Kind) []mail {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.sent), func(m mail) bool { return m.Kind != kind })
}

func (h *host) Mailbox(receive func(dht.Letter)) { h.receive = receive }
func (h *host) Network() string                  { return "town" }

func (h *host) Send(to netip.AddrPort, body string) {
	l, _ := letter.Parse(body)
	m := mail{h.addr, to, l}
	h.town.change(func() {
		h.town.sent = append(h.town.sent, m)
		for _, other := range h.town.hosts {
			if other.addr == to && (other.drops == nil || !other.drops(m)) {
				other.receive(dht.Letter{From: h.addr, Mate: !h.stranger, Body: body})
			}
		}
	})
}

func (h *host) Mates() (mates []netip.AddrPort) {
	for _, other := range h.town.hosts {
		if other != h {
			mates = append(mates, other.addr)
		}
	}
	return mates
}

func (h *host) Keepers(_ context.Context, _ dht.ID, count int) []netip.AddrPort {
	found := make([]netip.AddrPort, count)
	for i, other := range h.town.hosts[:count] {
		if other != h {
			found[i] = other.addr
		}
	}
	return found
}

func (h *host) Hosts(dht.ID) (seeds, leechers int) {
	h.town.change(func() { leechers = len(h.town.leechers) + h.census })
	return 0, leechers
}

// download has hosts announce the film and report it, until the returned function is called.
func (w *town) download(hosts ...*host) (stop func()) {
	ctx, cancel := context.WithCancel(w.Context())
	for _, h := range hosts {
		w.change(func() { w.leechers[h] = true })
		go h.Follow(ctx, Download{Hash: film, Level: func() cache.Level { return cache.Begun }})
	}
	return func() { cancel(); synctest.Wait() }
}

// fetches acts as a cache for some time, and reports whether it gets leave to fetch.
func (h *host) fetches(within time.Duration) (granted bool, hints int) {
	ctx, cancel := context.WithTimeout(h.town.Context(), within)
	defer cancel()
	for c := cache.New(h.rules, 1); sleep(ctx, 2*time.Second); {
		var hint cache.Hint
		var ok bool
		h.Await(ctx, nil, func(now time.Duration, v *cache.View) bool {
			hint, ok = c.Next(now, v, func(cache.Hash) bool { return true })
			return ok
		})
		if !ok {
			break
		}
		if hints++; h.Claim(ctx, hint.Hash, nil) > 0 {
			return true, hints
		}
	}
	return false, hints
}

// cookieOf returns the cookie that other gives to h.
func (h *host) cookieOf(other *host) letter.Cookie {
	return other.secrets.Card(time.Now(), h.addr.Addr(), &letter.Letter{}).Cookie
}

// forward sends a report through a relay of h's choice.
func (h *host) forward(r cache.Report, relay, index *host, change func(*letter.Letter)) {
	key := index.secrets.Card(time.Now(), h.addr.Addr(), &letter.Letter{}).Key
	sealed, _, err := letter.Seal(r, key)
	if err != nil {
		h.town.Fatal(err)
	}
	l := letter.Letter{Kind: letter.Forward, Cookie: h.cookieOf(relay), Key: key, Index: index.addr, Report: sealed}
	if change != nil {
		change(&l)
	}
	h.send(relay.addr, l)
	synctest.Wait()
}
