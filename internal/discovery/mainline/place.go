package mainline

import (
	"cmp"
	"net/netip"
	"time"

	"hither/internal/core/dht"
	"hither/internal/core/outside"
	"hither/internal/core/place"
	"hither/internal/locate"
)

// This file tells the node where it is, and where others are.

type locator struct{ *locate.Locator }

func (l locator) Locate(addr netip.Addr, claim place.Place) dht.Position {
	e, unplaced := l.Glance(addr, claim)
	return dht.Position{Site: e.Site, Geo: e.Geo, Tier: e.Location.Tier, Unplaced: unplaced}
}

// PeerOf returns a provider as a Locator takes it. The tier that our own network's DHT
// gives it counts as its claim.
func PeerOf(p dht.Provider, scope dht.Scope, self place.Place) locate.Peer {
	if scope != dht.Local {
		return locate.Peer{Addr: p.Addr.Addr()}
	}
	return locate.Peer{Addr: p.Addr.Addr(), Claim: self.UpTo(p.Tier)}
}

func isPublic(addr netip.Addr) bool { return addr.IsGlobalUnicast() && !addr.IsPrivate() }

func versionOf(addr netip.Addr) int {
	if addr.Is4() {
		return 0
	}
	return 1
}

// home takes our address from the votes of other nodes, or else from what we knew before.
func (s *Service) home() (h dht.Home) {
	self, beyondNAT := s.cfg.Locator.Home()
	if !self.Source.Guessed() {
		h.Site = self.Site
	}
	for _, addr := range []netip.Addr{s.addr.Addr(), beyondNAT} {
		if addr.IsValid() && !addr.IsUnspecified() {
			h.Addrs[versionOf(addr)] = addr
		}
	}
	for i := range h.Addrs {
		h.Addrs[i] = cmp.Or(s.polls[i].Winner(), h.Addrs[i])
	}
	return h
}

// seenAs counts a node's word on our address, to which BEP 42 ties our ID.
func (s *Service) seenAs(now time.Duration, r outside.Report) {
	if !isPublic(r.Addr) || r.Addr.Is4In6() || versionOf(r.Addr) != versionOf(r.Peer) {
		return
	}
	s.cfg.Locator.SeenAs(r)
	if s.polls[versionOf(r.Addr)].Add(r) {
		s.node.Relocate(now, s.home())
	}
}
