package engine

import (
	"net/netip"
	"time"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/locate"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

// This file keeps the swarm told where its peers are.

// maxMoves is how often a peer may change its claim. An honest one does so as it
// hears from each of its sources, and each change costs us a recount.
const maxMoves = 4

// measureEvery spaces our looks at the round trips of all connections.
const measureEvery = 5 * time.Second

func (t *Torrent) locate(p locate.Peer) place.Location {
	at := t.node.cfg.Locator.Locate(p, t.content)
	if cost := t.node.cfg.Cost; cost != nil {
		at.Cost = cost(p.Addr, at)
	}
	return at
}

func (t *Torrent) candidate(addr netip.AddrPort) swarm.Candidate {
	return swarm.Candidate{Addr: addr, At: t.locate(locate.Peer{Addr: addr.Addr()})}
}

// Hints returns what a tracker needs to sort for us. A subnet is nobody's business.
func (n *Node) Hints(content ally.Content) announce.Hints {
	self, _ := n.cfg.Locator.Home()
	if self.Source.Guessed() {
		return announce.Hints{}
	}
	return announce.Hints{Site: self.Site.String(), Allies: n.cfg.Locator.Allies().Networks(self.Site.Network, content)}
}

func (t *Torrent) hints() announce.Hints { return t.node.Hints(t.content) }

// relocate asks again where everyone is, this host included.
func (t *Torrent) relocate() {
	t.placesChanged = t.node.cfg.Locator.Changed()
	if self := t.node.cfg.Locator.Self(); self != t.self {
		t.self = self
		for _, c := range t.conns {
			if c.told {
				t.sendGreeting(c)
			}
		}
	}
	for _, an := range t.announcing {
		an.Hint(t.hints())
	}
	e := swarm.Relocated{Self: t.self}
	for _, addr := range t.swarm.Candidates() {
		e.Candidates = append(e.Candidates, t.candidate(addr))
	}
	for _, c := range t.conns {
		c.at = t.locate(c.peer)
		e.Links = append(e.Links, swarm.Link{Conn: c.id, At: c.at})
	}
	t.step(e)
}

// relocatePeer is relocate for one connection.
func (t *Torrent) relocatePeer(c *conn) {
	if at := t.locate(c.peer); at != c.at {
		c.at = at
		t.step(swarm.Relocated{Self: t.self, Links: []swarm.Link{{Conn: c.id, At: at}}})
	}
}

// measure follows each connection's shortest round trip. The first may have stood in a queue.
func (t *Torrent) measure() {
	if t.now < t.measureAt {
		return
	}
	t.measureAt = t.now + measureEvery
	for _, c := range t.conns {
		if rtt := shortestRoundTrip(c.sock); rtt > 0 && (c.peer.RTT == 0 || rtt < c.peer.RTT) {
			c.peer.RTT = rtt
			t.relocatePeer(c)
		}
	}
}

func contentOf(info *metainfo.Info) ally.Content {
	if info == nil {
		return ally.Content{}
	}
	return ally.Describe(func(yield func(string, int64) bool) {
		for _, f := range info.Files {
			if !f.Pad && !yield(f.Path[len(f.Path)-1], f.Size) {
				return
			}
		}
	})
}
