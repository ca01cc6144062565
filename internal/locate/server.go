package locate

import (
	"context"
	"net/netip"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/place"
)

// This file serves a tracker, which places hosts relative to each other.

// maxAwait is how long a tracker's client may wait for the ISP's server. It stays below the second
// after which clients repeat their request.
const maxAwait = 750 * time.Millisecond

// PlaceOf returns where a host is, and whether an answer of the ISP's server about it is pending.
// If no source knows the host's network, its claim is believed on two conditions: its address is
// not public, and no sites file says who is in the network that it claims.
func (l *Locator) PlaceOf(addr netip.Addr, claim place.Place) (site place.Place, geo place.Geo, pending bool) {
	v := l.state.view.Load()
	r := v.geo.Lookup(addr)
	site, listed := v.sites.Lookup(addr)
	if !listed {
		answer := v.isp.Lookup(addr)
		site, pending = r.Site, v.isp.Pending(addr)
		if answer.Site.Known() || answer.Local {
			site = v.siteByISP(answer)
		}
	}
	if !site.Known() && claim.Known() && isInternal(addr) && !v.sites.hasNetwork(claim.Network) {
		return claim, r.Geo, pending
	}
	return site.Refine(claim), r.Geo, pending
}

// Await waits, briefly, until PlaceOf is no longer pending for addr.
func (l *Locator) Await(ctx context.Context, addr netip.Addr) {
	ctx, cancel := context.WithTimeout(ctx, maxAwait)
	defer cancel()
	l.state.await(ctx, func(v *view) bool { return !v.isp.Pending(addr) })
}

// KnowsGeography reports whether PlaceOf can return a region, a country or a continent.
func (l *Locator) KnowsGeography() bool { return l.cfg.Geo != nil }

// AlliesOfAll returns the ally rules for hosts in any network. The rules of the ISP's server hold
// only for the ISP's own network.
func (l *Locator) AlliesOfAll() ally.Rules { return l.state.view.Load().alliesOfAll }
