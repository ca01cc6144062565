package swarm

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/swarm/neighbour"
)

const (
	// starvedAfter is how long without a block makes us look for other peers.
	starvedAfter = 5 * time.Second
	// unusedAfter is how long a link may carry no data before a newcomer can have
	// its room. It spans several rounds of the choker.
	unusedAfter = 30 * time.Second
	// fullSetDial spaces the rounds of dialling of a swarm that has neighbours
	// enough, and is only trading up.
	fullSetDial = 3 * time.Second
	// When a swarm finishes, every host loses its links at once, and would call all
	// that it knows only to find them done too. So for calmTime after it has parted
	// from another seed, a seed makes only calmDials in each such round.
	calmTime  = 10 * time.Second
	calmDials = 2
	// defaultQueue is how many requests a peer holds if it does not say (BEP 10).
	defaultQueue = 250
)

func (s *Swarm) newBook() *neighbour.Book {
	return neighbour.New(neighbour.Policy{Want: s.cfg.Neighbours, Biased: s.cfg.BiasedNeighbours, Imports: s.cfg.Imports, Site: s.site}, s.rng)
}

func (s *Swarm) found(candidates []Candidate) {
	for _, c := range candidates {
		s.book.Add(c.Addr, c.At)
	}
	if s.now >= s.calmUntil {
		s.dial()
	} else {
		s.dialSoon()
	}
}

func (s *Swarm) forget() {
	for _, p := range s.peers {
		s.drop(p, Forgotten)
	}
	s.book, s.forgot = s.newBook(), true
}

func (s *Swarm) starved() bool { return !s.complete() && s.now-s.progressAt >= starvedAfter }

// seek makes a starved swarm look for new faces, and make room for them.
func (s *Swarm) seek() {
	if s.starved() {
		s.act(Action{Op: Seek})
		s.dialAt = 0
		if len(s.byConn) >= s.cfg.MaxPeers && s.book.Len() > len(s.byConn) {
			if p := s.unused(); p != nil {
				s.drop(p, Full)
			}
		}
	}
}

// nextDial returns how soon a lost link or a rested address is worth a round of dialling.
func (s *Swarm) nextDial() time.Duration {
	if len(s.byConn) >= s.cfg.Neighbours || s.now < s.calmUntil {
		return s.now + fullSetDial
	}
	return s.now
}

func (s *Swarm) dialSoon() { s.dialAt = min(s.dialAt, s.nextDial()) }

func (s *Swarm) dial() {
	needs := neighbour.Needs{Room: s.cfg.MaxPeers - len(s.byConn), Seeding: s.complete(), Starved: s.starved()}
	if s.now < s.calmUntil {
		needs.Room = min(needs.Room, calmDials)
	}
	if !s.gates.importing { // until the gates have had their time, new faces would only add chatter
		needs.Starved = needs.Starved && s.now-s.progressAt >= s.longPatience()
	}
	needs.Gate = (s.gates.large || s.election.active) && s.gates.member && !s.complete()
	s.links = s.links[:0]
	for _, p := range s.peers {
		if !p.closed && p.origin == nil {
			s.links = append(s.links, neighbour.Link{Cost: p.at.Rank(), Tier: p.at.Tier, Drawn: p.drawn})
		}
	}
	needs.Links = s.links
	dials := s.book.Choose(s.now, needs)
	if s.dialAt = s.nextDial(); s.now >= s.calmUntil {
		s.dialAt = max(s.dialAt, s.book.NextReady(s.now))
	}
	for _, addr := range dials {
		s.act(Action{Op: Dial, Addr: addr})
	}
}

func (s *Swarm) connect(e Connected) {
	p := &peer{
		conn: e.Conn, id: e.ID, addr: e.Addr, at: e.At, outgoing: e.Outgoing, fast: e.Fast, rejects: e.Fast || e.V2,
		choking: true, gate: true, queueLimit: defaultQueue, lastPiece: -1, finishing: -1,
		usedAt: s.now, told: len(s.verified),
	}
	if e.Origin != nil {
		s.takeOrigin(p, *e.Origin)
	}
	p.slot.Cost = p.at.Rank()
	if reason := s.admit(p); reason != "" {
		s.act(Action{Op: Close, Conn: p.conn, Reason: reason})
		if p.outgoing && (reason == Ourselves || reason == BadData) {
			s.book.Bar(p.addr)
		} else if p.outgoing {
			s.book.Failed(s.now, p.addr)
		}
		s.dialSoon()
		return
	}
	if p.outgoing {
		s.listensAt(p, p.addr)
	}
	s.peers = append(s.peers, p)
	s.byConn[p.conn] = p
	s.joinSite(p, +1)
	s.introduce(p)
	s.recount(p)
}

func (s *Swarm) listensAt(p *peer, addr netip.AddrPort) {
	p.listens = addr
	p.drawn = s.book.Connected(addr, p.at)
}

// admit makes room for p, or says why it cannot stay.
func (s *Swarm) admit(p *peer) Reason {
	if p.id == s.cfg.Self {
		return Ourselves
	}
	if s.blame.bans(p) {
		return p.badData()
	}
	if p.origin != nil {
		return "" // there are few, and one may be the only source
	}
	if s.forgot && p.outgoing && !s.book.Knows(p.addr) {
		return Forgotten // the dial was under way
	}
	if i := slices.IndexFunc(s.peers, func(q *peer) bool { return q.id == p.id }); i >= 0 {
		// When two peers dial each other, both keep the call that the lower ID made.
		twin, oursWins := s.peers[i], bytes.Compare(s.cfg.Self[:], p.id[:]) < 0
		if twin.addr.Addr() != p.addr.Addr() || twin.outgoing == p.outgoing || twin.outgoing == oursWins {
			return Duplicate
		}
		s.drop(twin, Duplicate)
	}
	if len(s.byConn) >= s.cfg.MaxPeers {
		victim := cmp.Or(s.unused(), s.crowding(p))
		if victim == nil {
			return Full
		}
		s.drop(victim, Full)
	}
	return ""
}

// unused returns the link that has carried no data for longest, if that is long.
// A link to a gate may carry only claims, and is left to crowding.
func (s *Swarm) unused() (oldest *peer) {
	for _, p := range s.peers {
		if s.now-p.usedAt >= unusedAfter && p.origin == nil && (!p.gate || !p.site.large()) && (oldest == nil || p.usedAt < oldest.usedAt) {
			oldest = p
		}
	}
	return oldest
}

// crowding returns a link that matters less than newcomer: one of the site that
// holds the most. So a full host still admits a site that has no other way out,
// and our own site, which should fill most of the neighbour set, still finds room.
// Links to gates go last, since gates that cannot hear each other import twice.
func (s *Swarm) crowding(newcomer *peer) *peer {
	if !s.cfg.Imports {
		return nil
	}
	links := func(at *site) int {
		if at == s.home {
			return at.links - s.cfg.Neighbours
		}
		return at.links
	}
	s.joinSite(newcomer, +1)
	defer s.joinSite(newcomer, -1)
	newcomer.gate = admits(newcomer.site.gates, newRankKey(newcomer.at.Place, newcomer.id).score())
	surplus := func(p *peer) int {
		if p.origin != nil {
			return -PeerLimit
		}
		if n := links(p.site); p.gate || n <= 1 {
			return n
		}
		return links(p.site) + PeerLimit
	}
	p := slices.MaxFunc(s.peers, func(a, b *peer) int {
		return cmp.Or(cmp.Compare(surplus(a), surplus(b)), cmp.Compare(b.usedAt, a.usedAt))
	})
	if surplus(p) <= surplus(newcomer) {
		return nil
	}
	return p
}

func (s *Swarm) greet(p *peer, e Greeted) {
	if e.Queue > 0 {
		p.queueLimit, p.depth = e.Queue, 0
	}
	if p.greeted {
		return // a peer may shake hands again, but not to move
	}
	p.greeted = true
	s.joinSite(p, -1)
	if e.At != p.at {
		s.withdraw(p, func(Block) bool { return true })
		s.uncount(p)
		p.at, p.slot.Cost = e.At, e.At.Rank()
	}
	p.cooperates = e.Cooperates && s.cfg.Imports
	p.rank = newRankKey(p.at.Place, p.id)
	if p.outgoing {
		s.listensAt(p, p.addr)
	} else if e.Port != 0 {
		s.listensAt(p, netip.AddrPortFrom(p.addr.Addr(), e.Port))
	}
	s.joinSite(p, +1)
	s.recount(p)
	s.brief(p)
	if p.mate() {
		s.web.mateAt = s.now
	}
}

// brief tells p what the import rule has a peer in its place know.
func (s *Swarm) brief(p *peer) {
	if p.cooperates {
		s.briefOnPieces(p)
		s.tellClaims(p)
		s.tellRoster(p)
		s.inviteSite(p.site)
		if s.hunger.hungry && s.outside(p) {
			s.sendSwitch(p, Hungry, true)
		}
	}
}

func (s *Swarm) drop(p *peer, reason Reason) {
	if !p.closed {
		s.act(Action{Op: Close, Conn: p.conn, Reason: reason})
		s.remove(p)
	}
}

// remove forgets p. It stays in s.peers, marked closed, until the step ends, so
// that loops over the peers may drop any of them.
func (s *Swarm) remove(p *peer) {
	p.closed, s.gone = true, true
	s.unfair = s.unfair || p.unchoked
	s.joinSite(p, -1)
	s.inviteSite(p.site)
	s.heardHunger(p, false)
	delete(s.byConn, p.conn)
	if p.seed && s.complete() {
		s.calmUntil = s.now + calmTime
	}
	s.dialSoon()
	p.queue = nil
	s.uploaded(p, p.sending)
	s.withdraw(p, func(Block) bool { return true })
	s.dishonourAll(p)
	s.uncount(p)
	if p.listens.IsValid() {
		s.book.Closed(s.now, p.listens, p.useful, p.seed)
	}
}

func (s *Swarm) sweep() {
	if s.gone {
		s.gone = false
		s.peers = slices.DeleteFunc(s.peers, func(p *peer) bool { return p.closed })
	}
}
