package cluster

import (
	"math"
	"time"

	"hither/internal/core/place"
)

// A Metric is what counts as distance.
type Metric uint8

// RoundTrip measures time. Hops counts routers, as the paper does.
const (
	RoundTrip Metric = iota
	Hops
)

// MaxDepth is the most levels that a tree can have. By the paper's rule, it suits 130,000 peers.
const MaxDepth = 32

// A Policy is how a node behaves.
type Policy struct {
	Metric Metric
	// Depth is the number of levels of distance clusters. All peers must have the same.
	Depth int
	// Enough is how many holders end a search. A path only hints at a distance, so the nearest
	// of several holders is usually nearer than the first one found.
	Enough int
	// Reach is how many peers a switched search asks in the distance clusters.
	Reach int
}

// Defaults returns the policy that Hither ships with.
func Defaults() Policy { return Policy{Depth: MaxDepth, Enough: 8, Reach: 128} }

// A Distance is what we have measured of a peer.
type Distance struct {
	RTT  time.Duration
	Hops int // It is 0 unless the metric is Hops.
}

// Compare orders distances of one metric, the shorter first.
func (d Distance) Compare(other Distance) int {
	return int(min(max(d.sortKey()-other.sortKey(), -1), 1))
}

// sortKey returns a key that sorts by hops, and then by round trip.
func (d Distance) sortKey() time.Duration { return time.Duration(d.Hops)*time.Hour + d.RTT }

const (
	// SiteRTT is the longest round trip inside a site, and worldRTT that around the world.
	SiteRTT, worldRTT   = 5 * time.Millisecond, 400 * time.Millisecond
	siteHops, worldHops = 1, 32
	// A peer can hide its hops by sending with an unusual TTL, but cannot shorten its round trip.
	// So each longestHop of the round trip counts as at least one hop.
	longestHop = place.Nearby
)

func (p *Policy) measure(rtt time.Duration, hops int) Distance {
	if p.Metric == RoundTrip {
		return Distance{RTT: rtt}
	}
	return Distance{rtt, max(hops, int((rtt+longestHop-1)/longestHop))}
}

// inSiteWidths returns a distance as a multiple of the largest distance inside a site.
func (p *Policy) inSiteWidths(d Distance) float64 {
	if p.Metric == RoundTrip {
		return float64(d.RTT) / float64(SiteRTT)
	}
	return float64(d.Hops) / siteHops
}

// siteLevels is how many levels the peers of one site share. Those below them divide a
// site that is too large for one bottom cluster.
func (p *Policy) siteLevels() int { return p.Depth - p.Depth/3 }

// levels returns how many levels two peers at a distance should share. From the world
// down to a site, each level shrinks the distance by the same factor.
func (p *Policy) levels(d Distance) int {
	world := p.inSiteWidths(Distance{worldRTT, worldHops})
	return int(float64(p.siteLevels()) * (1 - math.Log(min(max(p.inSiteWidths(d), 1), world))/math.Log(world)))
}
