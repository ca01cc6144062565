package agent

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/discovery/mainline"
	"hither/internal/wire/metainfo"
)

const (
	// placeTimeout is how long a node that only asks waits for DNS and the ISP's server.
	placeTimeout = 2 * time.Second
	// A question is asked at most maxAttempts times, with attemptPause between them.
	maxAttempts, attemptPause = 3, time.Second
)

// A DHTNode is a node of the DHT that runs no torrents.
type DHTNode struct {
	host    *host
	dht     *lazyDHT
	service *mainline.Service
}

// OpenDHTNode starts a node that serves others. The peers are taken for bootstrap nodes too,
// since a peer has its DHT node on the same port. The caller must close the node.
func OpenDHTNode(cfg Config, peers []string) (*DHTNode, error) {
	return openDHTNode(cfg, peers, (*host).followPlaces)
}

// OpenDHTClient is like OpenDHTNode, for a short-lived node that asks questions and answers none.
// It first waits for a moment to learn its place, since the answers depend on that.
func OpenDHTClient(ctx context.Context, cfg Config, peers []string) (*DHTNode, error) {
	cfg.DHT.Policy.ReadOnly = true
	return openDHTNode(cfg, peers, func(h *host) {
		ctx, cancel := context.WithTimeout(ctx, placeTimeout)
		defer cancel()
		for _, fault := range h.locator.AskOnce(ctx, nil) {
			cfg.Log.Warn("a source of places failed", "cause", fault)
		}
	})
}

func openDHTNode(cfg Config, peers []string, findPlace func(*host)) (*DHTNode, error) {
	h, err := openHost(cfg)
	if err != nil {
		return nil, err
	}
	port, err := h.openUDP(cfg.Listen)
	if err != nil {
		h.close()
		return nil, ListenError{err}
	}
	findPlace(h)
	n := &DHTNode{host: h, dht: &lazyDHT{host: h, port: port, alsoAsk: peers}}
	n.service = n.dht.Service()
	return n, nil
}

// Close stops the node, and saves its contacts.
func (n *DHTNode) Close() {
	n.dht.close()
	n.dht.port.Close()
	n.host.close()
}

// Addr returns the UDP address that the node listens on.
func (n *DHTNode) Addr() netip.AddrPort { return n.service.Addr() }

// Status returns what the node knows and holds.
func (n *DHTNode) Status() dht.Status { return n.service.Status().Status }

// A Provider is a peer that the DHT lists for a torrent.
type Provider struct {
	Addr  netip.AddrPort
	Tier  place.Tier
	Scope dht.Scope // It says which DHT lists the peer.
}

// Providers returns the peers that the DHT has for a torrent, nearest first. When ctx ends, it
// returns those that it has found.
func (n *DHTNode) Providers(ctx context.Context, h metainfo.Hash) ([]Provider, error) {
	return askWithRetries(ctx, n.service, func() (providers []Provider) {
		for _, f := range n.service.Search(ctx, dht.ID(h), n.host.allies()) {
			for _, p := range f.Providers {
				providers = append(providers, Provider{p.Addr, n.dht.tierOfProvider(p, f.Scope), f.Scope})
			}
		}
		slices.SortStableFunc(providers, func(a, b Provider) int { return cmp.Compare(a.Tier, b.Tier) })
		return providers
	})
}

// Search is like Providers, for what is published under all the words of a query.
func (n *DHTNode) Search(ctx context.Context, query string) ([]Match, error) {
	return askWithRetries(ctx, n.service, func() []Match { return n.dht.search(ctx, query) })
}

// askWithRetries asks until there are results, or the DHT has twice said that it has none. A
// packet may be lost, and a script may have started the other nodes this instant.
func askWithRetries[T any](ctx context.Context, service *mainline.Service, ask func() []T) ([]T, error) {
	if !service.CanBootstrap() {
		return nil, NoNodeAnswers(service.Status().Err)
	}
	for attempt, answered := 1, false; ; attempt++ {
		if results := ask(); len(results) > 0 {
			return results, nil
		}
		answeredBefore := answered
		answered = service.Status().Nodes > 0
		if answeredBefore || attempt == maxAttempts || !sleep.For(ctx, attemptPause) {
			break
		}
	}
	if status := service.Status(); status.Nodes == 0 {
		return nil, NoNodeAnswers(status.Err)
	}
	return nil, nil
}
