package dht

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/core/place"
)

// A net connects test nodes, whose packets take a millisecond. Each node knows the network of every address.
type net struct {
	testing.TB
	rng    *rand.Rand
	now    time.Duration
	hosts  []*host
	byAddr map[netip.Addr]*host
	flying []flight
	// watch sees each packet as it is sent, and says whether it arrives.
	watch func(from, to *host, p *Packet) bool
}

type host struct {
	*Node
	net      *net
	cfg      Config
	addr     netip.AddrPort
	site     place.Place
	dead     bool
	findings []Finding
}

type flight struct {
	from *host
	Packet
}

func newNet(t testing.TB) *net {
	return &net{TB: t, rng: rand.New(rand.NewPCG(1, 2)), now: time.Second, byAddr: map[netip.Addr]*host{}}
}

func (h *host) Locate(addr netip.Addr, claim place.Place) Position {
	other := h.net.byAddr[addr]
	if other == nil || !other.site.Known() {
		return Position{Tier: place.World}
	}
	site := place.Place{Network: other.site.Network}.Refine(claim)
	return Position{Site: site, Tier: h.site.TierOf(site)}
}

// add starts a node at a site, which may be empty, and bootstraps it from the first node.
func (w *net) add(site string, changes ...func(*Config)) *host {
	h := &host{net: w, addr: netip.MustParseAddrPort(fmt.Sprintf("10.%d.%d.1:6881", len(w.hosts)/256, len(w.hosts)%256))}
	h.site, _ = place.Parse(site)
	cfg := Config{Policy: Defaults(), Home: Home{Site: h.site}, Locator: h, Speaks: [...]bool{true, false}, Out: new(Outbox)}
	for _, change := range changes {
		change(&cfg)
	}
	h.Node = New(w.now, cfg, w.rng)
	cfg.ID = h.ID()
	h.cfg = cfg
	if len(w.hosts) > 0 {
		h.Bootstrap(w.now, []netip.AddrPort{w.hosts[0].addr})
	}
	w.hosts, w.byAddr[h.addr.Addr()] = append(w.hosts, h), h
	return h
}

func stock(c *Config) { c.Policy = c.Plain(); c.Keywords = false }

func (w *net) fill(n int, site string, changes ...func(*Config)) (hosts []*host) {
	for range n {
		hosts = append(hosts, w.add(site, changes...))
		w.run(50 * time.Millisecond)
	}
	return hosts
}

func (w *net) run(length time.Duration) {
	for end := w.now + length; w.now < end; {
		next := end
		for _, h := range w.hosts {
			if !h.dead && h.Wake() <= w.now {
				h.Tick(w.now)
			}
			if h.drain(); !h.dead {
				next = min(next, h.Wake())
			}
		}
		if len(w.flying) > 0 {
			next = w.now
		}
		w.now = max(next, w.now+time.Millisecond)
		landing := w.flying
		w.flying = nil
		for _, f := range landing {
			if to := w.byAddr[f.To.Addr()]; to != nil && !to.dead {
				to.Receive(w.now, f.from.addr, &f.Message)
			}
		}
	}
}

func (h *host) drain() {
	out := h.cfg.Out
	for i := range out.Packets {
		if p := &out.Packets[i]; h.net.watch == nil || h.net.watch(h, h.net.byAddr[p.To.Addr()], p) {
			h.net.flying = append(h.net.flying, flight{h, *p})
		}
	}
	h.findings = append(h.findings, out.Findings...)
	out.Packets, out.Findings = nil, nil
}

var film = ID{0xf1}

func (w *net) seed(hosts ...*host) {
	for _, h := range hosts {
		h.Provide(w.now, Content{Hash: film, Port: 6881, Seed: true})
	}
	w.run(5 * time.Second)
}

// await returns the findings of a search.
func (h *host) await(task Task) []Finding {
	h.net.Helper()
	h.findings = nil
	for range 300 {
		h.net.run(100 * time.Millisecond)
		if slices.ContainsFunc(h.findings, func(f Finding) bool { return f.Task == task && f.Done }) {
			return h.findings
		}
	}
	h.net.Fatal("the search does not end")
	return nil
}

// search describes each provider of the film like "local a/north/turin".
func (h *host) search(allies ...string) (found []string) {
	h.net.Helper()
	for _, f := range h.await(h.Search(h.net.now, film, allies)) {
		for _, p := range f.Providers {
			found = append(found, fmt.Sprint(f.Scope, " ", h.net.byAddr[p.Addr.Addr()].site))
		}
	}
	return found
}

// ask hands h a query from a stranger, and returns its answer. Pings to the stranger are lost.
func (h *host) ask(from string, q Message) Message {
	q.Transaction, q.Hither = OpaqueOf([]byte("t")), true
	if q.Sender == (ID{}) {
		q.Sender = ID{1}
	}
	h.drain()
	h.Receive(h.net.now, netip.MustParseAddrPort(from), &q)
	r := h.cfg.Out.Packets[0].Message
	h.cfg.Out.Packets = nil
	return r
}
