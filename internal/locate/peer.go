package locate

import (
	"net/netip"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/locate/altoclient"
)

// This file serves a node, which places peers relative to itself.

// A Peer is another host, with what our connection to it has shown.
type Peer struct {
	Addr  netip.Addr
	Claim place.Place   // It is where the peer says it is. A stock client says nothing.
	RTT   time.Duration // It is zero until it has been measured.
	// Member is set for a host of our fleet. Its claim holds wherever we could only guess.
	Member bool
}

// An Explanation is a peer's location with all that went into it.
type Explanation struct {
	Finding
	Location place.Location
	Advice   place.Advice
}

// Locate returns where a peer is, and what it costs to fetch that content from it.
func (l *Locator) Locate(p Peer, content ally.Content) place.Location {
	return l.Explain(p, content).Location
}

// Explain is like Locate, and also says which sources gave the answer.
func (l *Locator) Explain(p Peer, content ally.Content) Explanation {
	v, addr := l.state.view.Load(), canonical(p.Addr)
	return v.explain(addr, p, v.isp.Lookup(addr), content)
}

// ExplainNode is like Explain, for the many nodes that a DHT meets. It asks the ISP's server only about
// a node that claims a network. It reports a node as unplaced if no source gives it a named place, and neither
// the ISP's server nor the sites file shows it to be outside the network that it claims.
func (l *Locator) ExplainNode(addr netip.Addr, claim place.Place) (e Explanation, unplaced bool) {
	v, ask := l.state.view.Load(), (*altoclient.Client).Peek
	if claim.Known() {
		ask = (*altoclient.Client).Lookup
	}
	answer := ask(v.isp, addr)
	e = v.explain(addr, Peer{Claim: claim}, answer, ally.Content{})
	refutedByISP := claim.Network == v.self.Site.Network && answer.Rated && !answer.Local
	return e, !isNamed(e.Site) && !refutedByISP && !v.sites.hasNetwork(claim.Network)
}
