package dht

import (
	"net/netip"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/vivaldi"
)

// A cost is how expensive it is to ask a node. Its whole part is the node's tier, and its
// fraction grows with the round trip. So the round trip decides between nodes of one tier,
// and between all nodes when no places are known.
type cost float32

const (
	// halfTierRTT is the round trip that costs half a tier. It is about that across a continent.
	halfTierRTT = 100 * time.Millisecond
	// invalidIDPenalty makes a node whose ID breaks BEP 42 costlier than all others.
	invalidIDPenalty = cost(place.Tiers)
)

func (c cost) tier() place.Tier { return place.Tier(int(c) % place.Tiers) }

// proximity knows where this node is, and works out from that what other nodes cost.
type proximity struct {
	env     *env
	locator Locator
	home    Home
	// localRealm is the DHT of our own network, or Mainline if we are a member of no such DHT.
	localRealm Realm
	coord      vivaldi.Coordinate
}

func (p *proximity) setHome(home Home) {
	p.home, p.localRealm = home, Mainline
	if p.env.Local && home.Site.Known() {
		p.localRealm = RealmOf(home.Site.Network)
	}
}

// hasLocalDHT reports whether we are a member of our own network's DHT.
func (p *proximity) hasLocalDHT() bool { return p.localRealm != Mainline }

// locate returns the position of a node of o. A node that takes part in a network's DHT
// thereby claims to be in that network.
func (p *proximity) locate(o *overlay, addr netip.Addr) Position {
	return p.locator.Locate(addr, place.Place{Network: o.network})
}

func (p *proximity) cost(tier place.Tier, rtt time.Duration, validID bool) (c cost) {
	if p.env.Cluster {
		c = cost(tier)
	}
	if p.env.Vivaldi {
		c += cost(rtt) / cost(rtt+halfTierRTT)
	}
	if !validID {
		c += invalidIDPenalty
	}
	return c
}

// estimate returns the likely cost of a node that we have not measured, and whether the node
// may belong to o. Its coordinate could be a lie, so an estimate only decides whom we ask.
// It never decides who stays in the routing table.
func (p *proximity) estimate(o *overlay, c *Contact) (_ cost, admitted bool) {
	var at Position
	if p.env.Cluster || o.network != "" {
		at = p.locate(o, c.Addr.Addr())
	}
	rtt, known := p.predictRTT(&c.Coord)
	if !known {
		rtt = halfTierRTT
	}
	return p.cost(at.Tier, rtt, c.ID.validFor(c.Addr.Addr())), o.admits(at)
}

// predictRTT returns the round trip that Vivaldi expects to a node at the other coordinate.
func (p *proximity) predictRTT(other *vivaldi.Coordinate) (_ time.Duration, known bool) {
	if !p.env.Vivaldi || !other.Known() {
		return 0, false
	}
	return p.coord.RoundTrip(other), true
}

// observeRTT moves our coordinate to agree better with a measured round trip.
func (p *proximity) observeRTT(other *vivaldi.Coordinate, rtt time.Duration) {
	if p.env.Vivaldi && other.Known() {
		p.coord.Observe(other, rtt, p.env.rng)
	}
}
