package sim

import (
	"fmt"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/rating"
	"hither/internal/sim/world"
)

// asNetwork is the topology of the BGP paper's figure 3. Stub networks form a
// ring of peerings. Each half of the ring is attached to one hub, and a transit
// network, which holds the first seed, joins the two hubs.
type asNetwork struct {
	stubs      int
	bottleneck bool // The links between stubs and hubs are slow.
}

// These are the local preferences by which the paper rates routes.
const (
	defaultPref = 80
	peeringPref = 90
)

var bgpScale = rating.Scale{MaxPref: 100, MaxAS: 100}

// These are the kinds of link.
const (
	intraAS = iota
	peering
	interAS
	transit
)

var linkKinds = [...]string{intraAS: "intra_as", peering: "peering", interAS: "inter_as", transit: "transit"}

// linkCounts holds a count for each kind of link.
type linkCounts [len(linkKinds)]int64

func (b linkCounts) sum() int64 { return b[intraAS] + b[peering] + b[interAS] + b[transit] }

func (n asNetwork) transit() world.Site { return world.Site(n.stubs) }

// links returns how many links of each kind lie between two sites.
func (n asNetwork) links(a, b world.Site) linkCounts {
	gap, half := int(max(a-b, b-a)), world.Site((n.stubs+1)/2)
	switch {
	case a == b:
		return linkCounts{intraAS: 1}
	case a == n.transit() || b == n.transit():
		return linkCounts{interAS: 1, transit: 1}
	case gap == 1 || gap == n.stubs-1:
		return linkCounts{peering: 1}
	case a/half == b/half:
		return linkCounts{interAS: 2}
	}
	return linkCounts{interAS: 2, transit: 2}
}

func (n asNetwork) topology() world.Topology {
	t := world.Topology{Route: n.route, Locate: n.locate, Links: make([]world.Rate, 2*n.stubs)}
	for i := range n.stubs + 1 {
		t.Places = append(t.Places, place.Place{Network: fmt.Sprint("as", 64500+i)})
	}
	for i := range t.Links {
		if n.bottleneck {
			t.Links[i] = bgpBottleneck
		}
	}
	return t
}

// route uses link 2i out of stub i, and link 2i+1 into it.
func (n asNetwork) route(from, to world.Site) (links []int, latency time.Duration) {
	if n.links(from, to)[interAS] > 0 && from != n.transit() {
		links = append(links, 2*int(from))
	}
	if n.links(from, to)[interAS] > 0 && to != n.transit() {
		links = append(links, 2*int(to)+1)
	}
	return links, 0
}

// locate answers as the viewer's ISP would, from its routes.
func (n asNetwork) locate(viewer, other *world.Host) place.Location {
	links := n.links(viewer.Site, other.Site)
	tier, rated := place.World, bgpScale.Route(defaultPref, uint32(links.sum()), 0)
	if links[intraAS] > 0 {
		tier, rated = place.Network, bgpScale.Local()
	} else if links[peering] > 0 {
		tier, rated = place.Ally, bgpScale.Route(peeringPref, 1, 0)
	}
	at := place.Location{Place: other.Place, Tier: tier, Cost: tier.Cost()}
	if tier > place.Network {
		at.Cost = place.Advice{Rated: true, Routing: float64(bgpScale.Local() - rated)}.Cost(tier)
	}
	return at
}

// count adds up the payload so far, once for each link that it crossed.
func (n asNetwork) count(traffic [][]world.Traffic) (total linkCounts) {
	for from, row := range traffic {
		for to, t := range row {
			for kind, links := range n.links(world.Site(from), world.Site(to)) {
				total[kind] += links * t.Payload
			}
		}
	}
	return total
}
