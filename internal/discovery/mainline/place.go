package mainline

import (
	"cmp"
	"net/netip"

	"hither/internal/core/dht"
	"hither/internal/core/externalip"
	"hither/internal/core/place"
	"hither/internal/locate"
)

// This file tells the node where it is, and where others are.

// locator implements dht.Locator.
type locator struct{ *locate.Locator }

func (l locator) Locate(addr netip.Addr, claim place.Place) dht.Position {
	e, unplaced := l.ExplainNode(addr, claim)
	return dht.Position{Site: e.Site, Geo: e.Geo, Tier: e.Location.Tier, Unplaced: unplaced}
}

// PeerOf returns a provider in the form that a locator takes. If our own network's DHT lists it,
// the tier that it is listed under counts as the place that it claims.
func PeerOf(p dht.Provider, scope dht.Scope, self place.Place) locate.Peer {
	if scope != dht.Local {
		return locate.Peer{Addr: p.Addr.Addr()}
	}
	return locate.Peer{Addr: p.Addr.Addr(), Claim: self.UpTo(p.Tier)}
}

func isPublic(addr netip.Addr) bool { return addr.IsGlobalUnicast() && !addr.IsPrivate() }

// versionOf returns 0 for IPv4 and 1 for IPv6, which is how package dht indexes its pairs.
func versionOf(addr netip.Addr) int {
	if addr.Is4() {
		return 0
	}
	return 1
}

// ipVersionsOf reports, by versionOf, what a socket on this address can send to.
func ipVersionsOf(listen netip.Addr) [2]bool {
	return [...]bool{listen.Is4() || listen.IsUnspecified(), listen.Is6()}
}

// A homeFinder knows the node's place, and its public addresses, to which BEP 42 ties its ID.
type homeFinder struct {
	locator *locate.Locator
	listen  netip.Addr
	polls   [2]externalip.Poll // They are indexed by versionOf.
}

// current takes each address from the votes of other nodes, or else from what was known before.
func (f *homeFinder) current() (h dht.Home) {
	self, beyondNAT := f.locator.Home()
	if !self.Source.Guessed() {
		h.Site = self.Site
	}
	for _, addr := range []netip.Addr{f.listen, beyondNAT} {
		if addr.IsValid() && !addr.IsUnspecified() {
			h.Addrs[versionOf(addr)] = addr
		}
	}
	for i := range h.Addrs {
		h.Addrs[i] = cmp.Or(f.polls[i].Winner(), h.Addrs[i])
	}
	return h
}

// vote counts what another node says our address is, and reports whether that changes the result.
func (f *homeFinder) vote(r externalip.Report) (changed bool) {
	if !isPublic(r.Addr) || r.Addr.Is4In6() || versionOf(r.Addr) != versionOf(r.Peer) {
		return false
	}
	f.locator.ReportExternalAddr(r)
	return f.polls[versionOf(r.Addr)].Add(r)
}
