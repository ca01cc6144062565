package swarm

import (
	"cmp"
	"slices"

	"hither/internal/core/place"
	"hither/internal/core/swarm/blame"
	"hither/internal/core/swarm/download"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/haves"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/links"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/source"
	"hither/internal/core/swarm/upload"
)

// A peer is one connection. It holds each part's record of that connection in a single allocation. The
// records point to each other, so a peer is never copied.
//
// A peer is in every part from the moment that it is admitted. When it closes, remove takes it out of
// every count at once, and sweep takes it out of every list by the end of the step.
//
// A large swarm spends most of its time waiting for these records to come from memory. So those that
// most messages need come first, and those that are seldom read come last.
type peer struct {
	holdings inventory.Holdings
	download download.Peer
	imports  imports.Peer
	source   source.Source
	protocol.Peer
	haves  haves.Peer
	upload upload.Peer
	gate   gates.Peer
	link   links.Peer
}

// newPeer makes the records for a finished handshake.
func newPeer(e Connected) *peer {
	p := &peer{Peer: protocol.Peer{Conn: e.Conn, ID: e.ID, Addr: e.Addr, At: e.At}}
	switch {
	case e.Fast:
		p.Dialect = protocol.Fast
	case e.V2:
		p.Dialect = protocol.WithReject
	}
	var origin Origin
	if e.Origin != nil {
		origin = *e.Origin
		p.Role, p.Greeted = protocol.Origin, true
	}
	p.holdings = inventory.NewHoldings(origin.Pieces)
	p.holdings.Known = p.IsOrigin()
	p.source = source.New(&p.Peer, &p.holdings)
	if origin.InOrder {
		p.source.Order = source.BetweenPasses
	}
	p.gate = gates.NewPeer(&p.Peer)
	p.imports = imports.NewPeer(&p.source, &p.gate)
	p.download = download.NewPeer(&p.source, &p.imports, origin.Run)
	p.upload = upload.NewPeer(&p.Peer, &p.holdings, &p.gate, &p.haves)
	p.haves = haves.NewPeer(&p.Peer, &p.holdings, &p.gate, p.upload.Slot())
	p.link = links.NewPeer(&p.Peer, &p.gate, e.Outgoing)
	return p
}

// connect adds a newcomer to every part, unless it is refused.
func (s *Swarm) connect(e Connected) {
	if e.Origin != nil {
		s.imports.Origins.Expect(s.now)
		e.At = s.imports.Origins.Locate(e.At)
	}
	p := newPeer(e)
	p.LastDataAt, p.Member = s.now, s.self.ColdPull && !p.IsOrigin()
	if reason := s.admit(p); reason != "" {
		s.out.Close(p.Conn, reason)
		s.dialer.Refused(s.now, &p.link, reason)
		return
	}
	if s.byConn == nil {
		s.byConn = map[protocol.Conn]*peer{}
	}
	s.byConn[p.Conn] = p
	s.peers = append(s.peers, p)
	s.links.Add(&p.link)
	s.dialer.Connected(&p.link, 0)
	s.gates.Add(&p.gate)
	s.requests.Add(&p.source)
	s.imports.Add(&p.imports)
	s.download.Add(&p.download)
	s.slots.Add(&p.upload)
	s.haves.Add(&p.haves)
	s.closeFor(s.download.Count(s.now, &p.download), p)
}

// admit makes room for a newcomer, or returns the reason why it cannot stay.
func (s *Swarm) admit(p *peer) protocol.Reason {
	switch {
	case p.ID == s.self.ID:
		return protocol.Ourselves
	case s.blame.Bans(&p.Peer):
		return blame.Reason(&p.Peer)
	case p.IsOrigin():
		return "" // Origins need no room, since there are few and one may be the only source.
	case s.dialer.Forgotten(&p.link):
		return protocol.Forgotten
	}
	switch loser := s.links.Duplicate(&p.link); {
	case loser == &p.link:
		return protocol.Duplicate
	case loser != nil:
		s.closeFor(protocol.Duplicate, s.byConn[loser.Conn])
	}
	if s.links.Full() {
		victim := s.links.Victim(s.now, &p.link)
		if victim == nil {
			return protocol.Full
		}
		s.closeFor(protocol.Full, s.byConn[victim.Conn])
	}
	return ""
}

// greet takes a peer's extension handshake. A peer may send another later, but that can change only the
// length of its queue.
func (s *Swarm) greet(p *peer, e Greeted) {
	if e.Queue > 0 {
		p.source.Queue.SetLimit(e.Queue)
	}
	if p.Greeted {
		return
	}
	p.Greeted = true
	s.gates.LeaveSite(&p.gate)
	if e.At != p.At {
		s.requests.CancelAll(s.now, &p.source)
		s.download.Uncount(s.now, &p.download)
		p.At = e.At
		p.upload.Relocated()
	}
	if e.Cooperates && s.imports.Enabled {
		p.Role = protocol.Cooperating
	}
	p.RankKey = s.self.KeyOf(p.At.Place, p.ID)
	s.dialer.Connected(&p.link, e.Port)
	s.gates.JoinSite(&p.gate)
	s.introduce(p)
	if p.IsMate() {
		s.imports.Origins.MateAppeared(s.now)
	}
	if p.Member {
		s.out.Send(&p.Peer, protocol.Ready, protocol.Block{})
	}
}

// askAtOnce is called when a member that a cold pull was waiting for has spoken or gone. To leave the
// first requests to the next tick would add that time to each small layer of an image.
func (s *Swarm) askAtOnce() {
	if s.self.ColdPull && s.inventory.Loaded() {
		s.download.Tick(s.now)
	}
}

// introduce counts a peer whose place or role has just become known. If the peer cooperates, it also tells
// the peer what the import rule needs a host in that place to know.
func (s *Swarm) introduce(p *peer) {
	s.closeFor(s.download.Count(s.now, &p.download), p)
	if !p.Cooperates() {
		return
	}
	s.gates.TellPieces(&p.gate)
	for _, part := range s.requests.Partials() {
		s.imports.OwnClaims.Tell(&p.imports, part.Piece)
	}
	s.gates.TellRoster(&p.gate)
	s.slots.UpdateSite(p.gate.Site())
	s.imports.Spare.Tell(&p.imports)
}

// relocate takes new knowledge of where hosts are, without losing a link or a request. No download waits to
// learn that, so an ISP's answer, a round trip or our own outside address may come at any time.
func (s *Swarm) relocate(e Relocated) {
	if e.Self != s.self.Place {
		s.moveSelf(e.Self)
	}
	for _, c := range e.Candidates {
		s.book.Relocate(c.Addr, c.At)
	}
	// The cheapest peers move first. Otherwise a costly peer could for a moment seem cheaper than one that
	// has yet to move, and we would cancel requests in its favour.
	byCost := func(a, b Link) int { return cmp.Compare(a.At.Cost, b.At.Cost) }
	for _, link := range slices.SortedStableFunc(slices.Values(e.Links), byCost) {
		if p := s.byConn[link.Conn]; p != nil {
			s.movePeer(p, link.At)
		}
	}
	s.dialer.DialSoon(s.now)
}

func (s *Swarm) moveSelf(to place.Place) {
	for _, p := range s.peers {
		s.gates.LeaveSite(&p.gate)
		s.download.Uncount(s.now, &p.download)
	}
	s.self.MoveTo(to)
	s.book.SetSite(s.self.SiteTier)
	for _, p := range s.peers {
		s.gates.JoinSite(&p.gate)
	}
	for _, p := range s.peers {
		s.introduce(p)
	}
}

func (s *Swarm) movePeer(p *peer, to place.Location) {
	if p.IsOrigin() {
		to = s.imports.Origins.Locate(to)
	}
	s.book.Relocate(p.Listens, to)
	p.At.Band = to.Band
	if p.At == to { // Only the round trip has changed, and that merely breaks ties.
		p.upload.Relocated()
		return
	}
	oldSite := p.gate.Site()
	s.gates.LeaveSite(&p.gate)
	s.download.Uncount(s.now, &p.download)
	p.At, p.RankKey = to, s.self.KeyOf(to.Place, p.ID)
	p.upload.Relocated()
	s.gates.JoinSite(&p.gate)
	s.slots.UpdateSite(oldSite)
	s.introduce(p)
}

// closeFor closes a peer if there is a reason to. It does nothing if the reason is empty, or if the peer is
// closed already, in which case it may be nil.
func (s *Swarm) closeFor(reason protocol.Reason, p *peer) {
	if reason != "" && p != nil && !p.Closed {
		s.out.Close(p.Conn, reason)
		s.remove(p)
	}
}

// remove takes a peer whose connection has ended out of every part's counts.
func (s *Swarm) remove(p *peer) {
	p.Closed, s.anyClosed = true, true
	delete(s.byConn, p.Conn)
	s.links.Remove()
	s.gates.LeaveSite(&p.gate)
	s.slots.Remove(s.now, &p.upload)
	s.sender.Remove(s.now, &p.upload)
	s.requests.CancelAll(s.now, &p.source)
	s.imports.Remove(s.now, &p.imports)
	s.download.Uncount(s.now, &p.download)
	s.dialer.Closed(s.now, &p.link, p.holdings.IsSeed(), s.inventory.Complete())
}

// sweep takes the closed peers out of every part's list. No loop over the peers may be running.
func (s *Swarm) sweep() {
	s.anyClosed = false
	s.peers = slices.DeleteFunc(s.peers, func(p *peer) bool { return p.Closed })
	s.links.Sweep()
	s.gates.Sweep()
	s.requests.Sweep()
	s.imports.Sweep()
	s.download.Sweep()
	s.slots.Sweep()
	s.haves.Sweep()
}
