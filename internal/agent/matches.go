package agent

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/wire/metainfo"
)

// This file merges what the DHT and the clusters have found into one ordered list of results.

// maxLinked is how many holders a result's link names, in case the nearest has gone.
const maxLinked = 4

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

// compare orders holders by tier. Within a tier, one that has answered us comes before one that is only listed.
func (h holder) compare(other holder) int {
	unmeasured := func(h holder) int { return int(1 - min(h.RTT, 1)) }
	return cmp.Or(cmp.Compare(h.tier, other.tier), unmeasured(h)-unmeasured(other), h.Compare(other.Distance))
}

// A hit collects what is known of one item, and becomes a Match.
type hit struct {
	cluster.Item
	scope     dht.Scope
	inDHT     bool
	own       bool // This host has published it.
	providers int
	holders   []holder // The nearest is first.
}

// scopeTiers has the farthest tier of each scope.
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

// A hitSet has one hit for each item. The same info-hash under another name or size is another
// item, so that a liar cannot rename what others have published.
type hitSet struct {
	list   []*hit
	byItem map[dht.Item]*hit
}

func (all *hitSet) of(item cluster.Item) *hit {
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

func (all *hitSet) addFromDHT(findings []dht.Finding) {
	for _, f := range findings {
		for _, item := range f.Items {
			h := all.of(cluster.Item{Hash: item.Hash, Name: item.Name, Size: item.Size})
			h.providers, h.scope, h.inDHT = max(h.providers, item.Publishers), min(h.scope, f.Scope), true
		}
	}
}

// addFromClusters adds the result of a search of the clusters. An item that the DHT has not found
// gets the scope of its nearest holder.
func (all *hitSet) addFromClusters(o *cluster.Outcome, tierOf func(*cluster.Holder) place.Tier) {
	for _, item := range o.Own {
		h := all.of(item)
		h.own = true
		if !h.inDHT {
			h.scope = dht.Local
		}
	}
	for _, peer := range o.Holders {
		tier := tierOf(&peer)
		scope, _ := slices.BinarySearch(scopeTiers[:], tier)
		for _, item := range peer.Items {
			h := all.of(item)
			h.add(holder{peer.Addr, tier, peer.Distance, peer.Via.String()})
			if !h.inDHT {
				h.scope = min(h.scope, dht.Scope(scope))
			}
		}
	}
}
