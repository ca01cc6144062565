package engine

import (
	"net/netip"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/locate"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

// unplaced stands for the address of a web seed that is taken to be far. It is the
// dummy address of RFC 7600, which is in nobody's network.
var unplaced = netip.AddrFrom4([4]byte{192, 0, 0, 8})

// A placer says where hosts are for one torrent. That can depend on the torrent, since a
// network may be our ally for only some kinds of content.
type placer struct {
	locator *locate.Locator
	cost    func(netip.Addr, place.Location) place.Cost // It may be nil.
	content ally.Content
	self    place.Place
	// changed is closed when earlier answers may no longer hold. The loop then calls refresh.
	changed <-chan struct{}
}

func newPlacer(cfg *Config, info *metainfo.Info) placer {
	p := placer{locator: cfg.Locator, cost: cfg.Cost}
	p.refresh()
	if info != nil {
		p.describe(info)
	}
	return p
}

// refresh asks again where this host is, and reports whether it has moved.
func (p *placer) refresh() (moved bool) {
	was := p.self
	p.changed = p.locator.Changed()
	p.self = p.locator.Self()
	return p.self != was
}

// describe records what kind of content the torrent has.
func (p *placer) describe(info *metainfo.Info) {
	p.content = ally.Describe(func(yield func(name string, size int64) bool) {
		for _, f := range info.Files {
			if !f.Pad && !yield(f.Path[len(f.Path)-1], f.Size) {
				return
			}
		}
	})
}

func (p *placer) locate(peer locate.Peer) place.Location {
	at := p.locator.Locate(peer, p.content)
	if p.cost != nil {
		at.Cost = p.cost(peer.Addr, at)
	}
	return at
}

func (p *placer) candidate(addr netip.AddrPort) neighbour.Candidate {
	return neighbour.Candidate{Addr: addr, At: p.locate(locate.Peer{Addr: addr.Addr()})}
}

// originPeer returns the evidence by which a web seed is located. A web seed counts as near only
// if a source names its place. Sharing our subnet or being on loopback is not enough.
func (p *placer) originPeer(addr netip.Addr) locate.Peer {
	if !addr.IsValid() {
		return locate.Peer{Addr: unplaced}
	}
	peer := locate.Peer{Addr: addr}
	if e := p.locator.Explain(peer, p.content); e.Source.Guessed() && e.Location.Tier == p.self.TierOf(p.self) {
		return locate.Peer{Addr: unplaced}
	}
	return peer
}

func (p *placer) hints() announce.Hints { return HintsFor(p.locator, p.content) }

// HintsFor returns what a tracker needs in order to list our nearest peers first. A place that
// was only guessed from our subnet is not told.
func HintsFor(locator *locate.Locator, content ally.Content) announce.Hints {
	self, _ := locator.Home()
	if self.Source.Guessed() {
		return announce.Hints{}
	}
	return announce.Hints{Site: self.Site.String(), Allies: locator.Allies().Networks(self.Site.Network, content)}
}
