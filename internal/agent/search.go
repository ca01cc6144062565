package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/keyword"
	"hither/internal/core/place"
	"hither/internal/discovery/mainline"
	"hither/internal/wire/metainfo"
)

const (
	// maxCounted is how many results have their providers looked up. For the rest, those
	// who published them count.
	maxCounted = 20
	// maxLinked is how many holders a result's link names, in case the nearest has gone.
	maxLinked = 4
)

// A Match is a result of a search.
type Match struct {
	InfoHash  string   `json:"infohash"`
	Name      string   `json:"name" doc:"Text from a stranger"`
	Size      int64    `json:"size"`
	Providers int      `json:"providers" doc:"At least so many"`
	Scope     string   `json:"scope" enum:"local,allied,global"`
	Type      string   `json:"type,omitempty" doc:"Only the clusters know it, and the tags"`
	Tags      []string `json:"tags,omitempty" doc:"Text from a stranger"`
	Via       string   `json:"via" enum:"distance,trend,dht,self" doc:"What found the nearest holder"`
	Holder    string   `json:"holder,omitempty" doc:"The nearest, as ADDR:PORT, if any other peer is known to have it"`
	Tier      string   `json:"tier,omitempty" doc:"Of that holder"`
	RTT       float64  `json:"rtt_ms,omitempty" doc:"To that holder, if the clusters found it"`
	Hops      int      `json:"hops,omitempty" doc:"Likewise, if those are the distance"`
	Magnet    string   `json:"magnet" doc:"A link that names the nearest holders; give it to add"`
}

// A holder is a peer that has a result, or says so.
type holder struct {
	addr netip.AddrPort
	tier place.Tier
	cluster.Distance
	via string
}

// compare puts one that has answered us before one of its tier that is only listed.
func (h holder) compare(other holder) int {
	unmeasured := func(h holder) int { return int(1 - min(h.RTT, 1)) }
	return cmp.Or(cmp.Compare(h.tier, other.tier), unmeasured(h)-unmeasured(other), h.Compare(other.Distance))
}

// A hit is a Match in the making.
type hit struct {
	cluster.Item
	scope     dht.Scope
	inDHT     bool
	own       bool
	providers int
	holders   []holder // nearest first
}

// The farthest tier of each scope.
var scopeTiers = [...]place.Tier{dht.Local: place.Network, dht.Allied: place.Ally, dht.Global: place.World}

func (h *hit) nearest() holder {
	if len(h.holders) == 0 {
		return holder{tier: scopeTiers[h.scope]}
	}
	return h.holders[0]
}

func (h *hit) compare(other *hit) int {
	return cmp.Or(cmp.Compare(h.scope, other.scope), h.nearest().compare(other.nearest()), cmp.Compare(other.providers, h.providers),
		cmp.Compare(h.Name, other.Name), slices.Compare(h.Hash[:], other.Hash[:]))
}

func (h *hit) add(more holder) {
	if !slices.ContainsFunc(h.holders, func(old holder) bool { return old.addr == more.addr }) {
		h.holders = append(h.holders, more)
		slices.SortStableFunc(h.holders, holder.compare)
	}
	h.providers = max(h.providers, len(h.holders))
}

func (h *hit) match() Match {
	link := metainfo.Magnet{Hash: h.Hash, Name: h.Name}
	m := Match{
		InfoHash: link.Hash.String(), Name: h.Name, Size: h.Size, Providers: h.providers, Scope: h.scope.String(),
		Type: string(h.Kind), Tags: h.Tags, Via: "dht",
	}
	if near := h.nearest(); near.addr.IsValid() {
		m.Via, m.Holder, m.Tier = near.via, near.addr.String(), near.tier.String()
		m.RTT, m.Hops = Milliseconds(near.RTT), near.Hops
	} else if h.own {
		m.Via = "self"
	}
	for _, near := range h.holders[:min(len(h.holders), maxLinked)] {
		link.Peers = append(link.Peers, near.addr.String())
	}
	m.Magnet = link.String()
	return m
}

// Milliseconds returns a round trip as results give it.
func Milliseconds(rtt time.Duration) float64 { return float64(rtt.Microseconds()) / 1000 }

// Search finds published content through the client's own node.
func (c *Client) Search(ctx context.Context, query string) ([]Match, error) {
	if err := keyword.Check(query); err != nil {
		return nil, fmt.Errorf("cannot search for %.80q: %w", query, err)
	}
	n := c.DHT()
	if n == nil {
		return nil, errors.New("searching needs the DHT, which --no-dht stays out of")
	}
	if !n.CanBootstrap() && n.Status().Nodes == 0 {
		return nil, NoNodeAnswers(nil)
	}
	matches := search(ctx, n, query, c.host.allies())
	if status := n.Status(); len(matches)+status.Nodes == 0 {
		return nil, NoNodeAnswers(status.Err)
	}
	return matches, nil
}

// search returns what is published under all the words of a query, the nearest first. The
// clusters stop at enough holders of anything, so the DHT is asked for the rest meanwhile.
func search(ctx context.Context, n *mainline.Service, query string, allies []string) []Match {
	var (
		asking  sync.WaitGroup
		outcome cluster.Outcome
		found   hits
	)
	asking.Go(func() { outcome = n.SearchClusters(ctx, query) })
	found.fromDHT(n.SearchWords(ctx, query, allies))
	slices.SortFunc(found.list, (*hit).compare)
	providers := make([][]dht.Finding, min(len(found.list), maxCounted))
	for i := range providers {
		asking.Go(func() { providers[i] = n.Search(ctx, found.list[i].Hash, allies) })
	}
	asking.Wait()

	found.fromClusters(&outcome, n.TierOfHolder)
	for i, findings := range providers {
		found.list[i].count(findings, n)
	}
	slices.SortFunc(found.list, (*hit).compare)
	results := []Match{}
	for _, h := range found.list {
		results = append(results, h.match())
	}
	return results
}

// count takes in the providers that the DHT lists. We may be one of them.
func (h *hit) count(findings []dht.Finding, n *mainline.Service) {
	providers := 0
	for _, f := range findings {
		providers += len(f.Providers)
		for _, p := range f.Providers {
			if !n.IsSelf(p.Addr) {
				h.add(holder{addr: p.Addr, tier: n.TierOfProvider(p, f.Scope), via: "dht"})
			}
		}
	}
	h.providers = max(h.providers, providers)
}

// hits has each item once. One that a liar gives another name is another.
type hits struct {
	list   []*hit
	byItem map[dht.Item]*hit
}

func (all *hits) of(item cluster.Item) *hit {
	key := dht.Item{Hash: item.Hash, Name: item.Name, Size: item.Size}
	h := all.byItem[key]
	if h == nil {
		if all.byItem == nil {
			all.byItem = map[dht.Item]*hit{}
		}
		h = &hit{Item: item, scope: dht.Global, providers: 1}
		all.byItem[key], all.list = h, append(all.list, h)
	}
	if h.Kind == "" {
		h.Item = item
	}
	return h
}

func (all *hits) fromDHT(findings []dht.Finding) {
	for _, f := range findings {
		for _, item := range f.Items {
			h := all.of(cluster.Item{Hash: item.Hash, Name: item.Name, Size: item.Size})
			h.providers, h.scope, h.inDHT = max(h.providers, item.Publishers), min(h.scope, f.Scope), true
		}
	}
}

// fromClusters gives what the DHT has not found the scope of its nearest holder.
func (all *hits) fromClusters(o *cluster.Outcome, tierOf func(*cluster.Holder) place.Tier) {
	for _, item := range o.Own {
		h := all.of(item)
		if h.own = true; !h.inDHT {
			h.scope = dht.Local
		}
	}
	for _, peer := range o.Holders {
		tier := tierOf(&peer)
		scope, _ := slices.BinarySearch(scopeTiers[:], tier)
		for _, item := range peer.Items {
			h := all.of(item)
			if h.add(holder{peer.Addr, tier, peer.Distance, peer.Via.String()}); !h.inDHT {
				h.scope = min(h.scope, dht.Scope(scope))
			}
		}
	}
}
