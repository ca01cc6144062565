package locate

import (
	"net/netip"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/locate/altoclient"
	"hither/internal/locate/geo"
)

// A view places hosts by what was known at one moment. Its fields never change: new facts make
// a new view.
type view struct {
	self Finding
	// external is our address beyond a NAT. It is invalid unless we are known to be behind one.
	external netip.Addr
	// interfaceListed is set if the sites file lists the address of our interface. The file then
	// decides who shares our site, and the subnet does not.
	interfaceListed bool
	// takesClaims is set if only a peer's own claim can tell us that it shares our site.
	takesClaims bool

	allies      ally.Rules
	alliesOfAll ally.Rules

	host    ownAddrs
	geo     *geo.Set
	sites   *Sites
	cluster nearCluster
	isp     *altoclient.Client

	changed chan struct{} // It is closed when the view is replaced.
}

// explain returns the place and the cost of the peer at addr, given the ISP's answer about it.
func (v *view) explain(addr netip.Addr, p Peer, answer altoclient.Answer, content ally.Content) Explanation {
	found := v.find(addr, p, answer)
	e := Explanation{Finding: found, Location: v.self.Site.Locate(found.Site)}
	at := &e.Location
	at.Band = place.BandOf(p.RTT)
	if at.Tier <= place.Network {
		return e
	}
	e.Advice = place.Advice{Priority: found.priority(v.self.Site.Network, v.allies, content), Rated: answer.Rated, Routing: answer.Routing}
	if answer.Local || found.ASN != 0 && found.ASN == v.self.ASN { // The peer is at another site of our own ISP.
		e.Advice.Priority = place.FirstPriority
	}
	at.Tier = v.self.Geo.TierOf(found.Geo)
	at.Cost = e.Advice.Cost(at.Tier)
	switch {
	case e.Advice.Priority != 0 || answer.Peering:
		at.Tier = place.Ally
	case at.Cost == place.World.Cost() && at.Band.Nearby() && v.self.Source.Guessed():
		at.Cost = place.NearbyCost
	}
	return e
}

// find returns the place of a peer. Our own sources outrank its claim.
func (v *view) find(addr netip.Addr, p Peer, answer altoclient.Answer) Finding {
	f := findingOf(addr, v.geo.Lookup(addr))
	if answer.Site.Known() || answer.Local {
		f = f.at(v.siteByISP(answer), ByISP)
	}
	onSubnet := v.host.onSubnet(addr)
	site, listed := v.sites.Lookup(addr)
	switch {
	case listed:
		f = f.at(site, BySites)
	case v.takesClaims && isNamed(p.Claim) && (onSubnet || v.host.hasInternal && isInternal(addr) && !f.Site.Known()):
		return f.at(p.Claim, ByClaim)
	case onSubnet && !v.interfaceListed:
		return f.at(v.self.Site, BySubnet)
	case !f.Site.Known() && v.self.Source == ByCluster && v.cluster.has(addr, p):
		return f.at(v.self.Site, ByCluster)
	case !f.Site.Known() && p.Member && v.believesMember(p.Claim):
		return f.at(p.Claim, ByClaim)
	case !f.Site.Known():
		return f.at(subnetPlace(usualSubnet(addr)), BySubnet)
	}
	f.Site = f.Site.Refine(p.Claim)
	return f
}

// believesMember reports whether a member outside our subnets is where it says. Even its guess is
// better than ours, since it sees the length of its subnet. But a guess that equals ours names
// another subnet that has the same addresses.
func (v *view) believesMember(claim place.Place) bool {
	return isNamed(claim) || claim.Known() && claim != v.self.Site
}

// siteByISP returns the site of a host that the ISP's server has placed, or has called local.
func (v *view) siteByISP(answer altoclient.Answer) place.Place {
	switch {
	case answer.Site.Known():
		return answer.Site
	case v.self.Source == ByDNS || v.self.Source == ByGeo:
		return place.Place{Network: v.self.Site.Network}
	}
	return place.Place{Network: unnamedISP}
}
