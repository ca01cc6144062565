// Package locate finds the places of hosts: from a sites file, from what an
// operator or a peer says, and failing those from subnets.
package locate

import (
	"fmt"
	"net/netip"
	"slices"

	"hither/internal/core/place"
)

// Config is what a node knows of its surroundings. Every field is optional.
type Config struct {
	Listen netip.Addr  // the address we listen on; zero or unspecified for all
	Sites  *Sites      // the sites file
	Site   place.Place // our place, as the operator gave it
}

// A Locator places peers relative to this node. It answers from memory and is
// safe for concurrent use.
type Locator struct {
	self    place.Place
	sites   *Sites
	subnets []netip.Prefix

	listed      bool // self came from the sites file, which then says who shares it
	takesClaims bool // nothing but a peer's word can tell us that it shares self
	internal    bool // we have an address that is not public
}

// New returns a Locator for the network interfaces as they are now.
func New(cfg Config) (*Locator, error) {
	links, err := systemLinks()
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	return newLocator(cfg, links), nil
}

func newLocator(cfg Config, links []link) *Locator {
	listen := canonical(cfg.Listen)
	if !listen.IsValid() {
		listen = netip.IPv4Unspecified()
	}
	l := &Locator{sites: cfg.Sites, subnets: ownSubnets(listen, links)}
	addrs := l.subnets
	if !listen.IsUnspecified() {
		addrs = addrs[:1]
	}
	l.internal = slices.ContainsFunc(addrs, func(p netip.Prefix) bool { return isInternal(p.Addr()) })

	if cfg.Site.Known() {
		l.self, l.takesClaims = cfg.Site, !cfg.Sites.defines(cfg.Site)
		return l
	}
	for _, p := range addrs {
		if l.self, l.listed = cfg.Sites.Lookup(p.Addr()); l.listed {
			return l
		}
	}
	l.self = subnetPlace(addrs[0])
	return l
}

// Self returns our own place, which is always known.
func (l *Locator) Self() place.Place { return l.self }

// Locate returns where the peer at addr is. The claim is what it said of
// itself: zero for a stock peer, or before the handshake.
func (l *Locator) Locate(addr netip.Addr, claim place.Place) place.Location {
	return l.self.Locate(l.placeOf(canonical(addr), claim))
}

func (l *Locator) placeOf(addr netip.Addr, claim place.Place) place.Place {
	if site, ok := l.sites.Lookup(addr); ok {
		return site.Refine(claim)
	}
	onSubnet := holds(l.subnets, addr)
	switch {
	case l.takesClaims && isNamed(claim) && (onSubnet || l.internal && isInternal(addr)):
		return claim
	case onSubnet && !l.listed:
		return l.self
	}
	return subnetPlace(usualSubnet(addr))
}
