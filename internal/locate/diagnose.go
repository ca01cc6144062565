package locate

import (
	"context"
	"log/slog"
	"net/netip"

	"hither/internal/core/diagnosis"
	"hither/internal/core/place"
)

// This file tells hither doctor what a Locator knows of this host.

// A Side is where an address lies, seen from this host.
type Side uint8

// These are the sides, nearest first.
const (
	OwnHost Side = iota
	OwnSubnet
	PrivateNetwork
	Internet

	// Sides is the number of sides.
	Sides = int(Internet) + 1
)

// SideOf returns where an address lies.
func (l *Locator) SideOf(addr netip.Addr) Side {
	addr = canonical(addr)
	switch {
	case addr.IsLoopback() || l.IsOwn(addr):
		return OwnHost
	case addr.IsLinkLocalUnicast() || l.host.onSubnet(addr):
		return OwnSubnet
	case isInternal(addr):
		return PrivateNetwork
	}
	return Internet
}

// Guessed reports whether a place is only named after a subnet or a cluster.
func Guessed(p place.Place) bool { return p.Known() && !isNamed(p) }

// Check asks every source afresh, and returns what went wrong. Unlike AskOnce, it may be called
// while Run is running: it collects the answers in a state of its own, and then waits until Run
// has found the same place.
func (l *Locator) Check(ctx context.Context) (faults []error) {
	v, cfg := l.state.view.Load(), l.cfg
	cfg.Outside, cfg.Log = v.external, slog.New(slog.DiscardHandler)
	fresh := newState(inputs{cfg: cfg, host: l.host, sites: v.sites, cluster: v.cluster})
	faults = refresher{cfg, fresh}.askTogether(ctx)
	if len(faults) > 0 {
		return faults
	}
	want := fresh.view.Load().self
	l.state.await(ctx, func(v *view) bool { return v.self.Site == want.Site && v.self.Source == want.Source })
	return nil
}

// HomeFacts returns where this host believes it is, and what the sites file says of it.
func (l *Locator) HomeFacts() diagnosis.Home {
	v, addr := l.state.view.Load(), l.host.naming[0].Addr()
	h := diagnosis.Home{
		Addr: addr, Private: isInternal(addr), Outside: v.external,
		Site: v.self.Site, Source: string(v.self.Source), Guessed: v.self.Source.Guessed(),
	}
	if v.sites == nil {
		return h
	}
	h.Sites = &diagnosis.Sites{HasNetwork: v.sites.hasNetwork(h.Site.Network)}
	for _, p := range l.host.naming {
		if row, listed := v.sites.Lookup(p.Addr()); listed {
			h.Addr, h.Private, h.Sites.Row = p.Addr(), isInternal(p.Addr()), row
			return h
		}
	}
	if v.external.IsValid() {
		h.Sites.Row, _ = v.sites.Lookup(v.external)
	}
	return h
}
