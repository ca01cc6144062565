package swarm

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/place"
)

// A large site cannot be a mesh, so its hosts cannot all hear each other's
// claims. Instead only its gates import: the few hosts whose IDs score highest,
// among those that skip no piece. They link to each other and to the gates of other sites, and the rest of the
// site gets everything from its neighbours.
//
// Hosts find the gates from rosters. A roster is the best hosts of the sender's
// site that it is linked to at this moment. Nothing is passed on at second hand,
// so a dead gate leaves every roster with its links, and nothing has to expire.

const (
	// Gates is how many hosts of a site import. Each then carries an eighth of one
	// copy in, and has uplink to spare for passing it on.
	Gates = 8
	// meshLimit is the most hosts of a site that all import. Each is sure to be
	// among the neighbours of every other.
	meshLimit = 24
	// maxReferrals bounds the links that a gate makes to other gates.
	maxReferrals = 64
	// maxLeads is how many seeds, pointed out by mates, a host remembers.
	maxLeads = 16
	// gateProof is how long a new node must stay a gate of a large site before it
	// imports: time for a round of rosters to prove it wrong.
	gateProof = 3 * busyTick
	// standInFor is how many times as long as it waited a host imports in the gates' place.
	standInFor = 4
)

// A Gate is an entry of a roster.
type Gate struct {
	Addr  netip.AddrPort // invalid for the sender itself, or if it cannot be dialled
	Score uint64
}

type gates struct {
	stale   bool   // a link or a roster has changed
	roster  []Gate // ours; nil while the site seems small enough for a mesh
	version int    // of roster
	large   bool   // our site is too large for a mesh
	member  bool   // we are a gate
	since   time.Duration
	leads   []Candidate

	importing    bool          // as a gate or in their place
	servedAt     time.Duration // when a piece last entered the site, or none was waiting
	standInUntil time.Duration
}

func (k rankKey) score() uint64 { return weight(k[2], -1) }

// enlist adds g to a list of the Gates highest scores, highest first.
func enlist(list []Gate, g Gate) []Gate {
	i, found := slices.BinarySearchFunc(list, g, func(a, b Gate) int { return cmp.Compare(b.Score, a.Score) })
	if found || i == Gates {
		return list
	}
	return slices.Insert(list[:min(len(list), Gates-1)], i, g)
}

// admits reports whether a host with this score belongs on a list.
func admits(list []Gate, score uint64) bool { return len(list) < Gates || score >= list[Gates-1].Score }

func (s *Swarm) heardRoster(p *peer, roster []Gate) {
	if !p.cooperates {
		return
	}
	p.roster = nil
	for _, g := range roster {
		if g.Score == p.rank.score() {
			g.Addr = p.listens
		}
		p.roster = enlist(p.roster, g)
	}
	s.gates.stale = true
}

// electGates works out anew who the gates are, here and in the sites that we are linked to.
func (s *Swarm) electGates() {
	g := &s.gates
	g.stale = false
	s.makeRoster()
	for _, at := range s.sites {
		at.gates = at.gates[:0]
	}
	s.home.gates = append(s.home.gates, g.roster...)
	for _, p := range s.peers {
		for _, gate := range p.roster {
			if !admits(p.site.gates, gate.Score) {
				break
			}
			p.site.gates = enlist(p.site.gates, gate)
		}
	}
	defersAll := s.electImporters()
	member := !defersAll && (s.selection.selective() || admits(s.home.gates, s.imports.rank.score()))
	if large := s.home.large(); member != g.member || large != g.large {
		g.member, g.large, g.since = member, large, s.now
	}

	for _, p := range s.peers {
		p.gate = s.isGate(p)
		s.tellRoster(p)
	}
	for _, p := range s.peers {
		s.refer(p)
	}
	referrals := s.referredHosts()
	if member && s.loaded && !s.complete() {
		if g.large && !s.selection.selective() {
			referrals = append(referrals, s.otherGates()...)
		}
		if g.large || s.election.active {
			referrals = append(referrals, g.leads...)
		}
	}
	if s.book.Refer(referrals, !s.private); len(referrals) > 0 {
		s.dialAt = 0
	}
	s.setImporting()
}

// otherGates returns the gates that a gate should be linked to, cheapest first.
func (s *Swarm) otherGates() (found []Candidate) {
	seen := map[uint64]bool{s.imports.rank.score(): true}
	for _, p := range s.peers {
		for _, gate := range p.roster {
			if !admits(p.site.gates, gate.Score) {
				break
			}
			if gate.Addr.IsValid() && !seen[gate.Score] {
				seen[gate.Score] = true
				found = append(found, Candidate{Addr: gate.Addr, At: p.at})
			}
		}
	}
	slices.SortStableFunc(found, func(a, b Candidate) int { return cmp.Compare(a.At.Cost, b.At.Cost) })
	return found[:min(len(found), maxReferrals)]
}

func (s *Swarm) makeRoster() {
	var roster []Gate
	if !s.selection.selective() {
		roster = []Gate{{Score: s.imports.rank.score()}}
	}
	hosts := 1
	for _, p := range s.peers {
		if !p.cooperates || s.outside(p) {
			continue
		}
		hosts++
		if !p.selective() {
			roster = enlist(roster, Gate{p.listens, p.rank.score()})
		}
	}
	if hosts <= meshLimit {
		roster = nil
	}
	if g := &s.gates; !slices.Equal(roster, g.roster) {
		g.roster = roster
		g.version++
	}
}

// tellRoster sends our roster to a new peer, and changes only to those whom they
// can concern: far gates, and mates who are on it or just were.
func (s *Swarm) tellRoster(p *peer) {
	g := &s.gates
	if !p.cooperates || p.toldRoster == g.version {
		return
	}
	concerned := admits(p.roster, p.rank.score())
	if !s.outside(p) {
		concerned = admits(g.roster, p.rank.score())
	}
	if concerned || p.wasConcerned || p.toldRoster == 0 {
		p.toldRoster, p.wasConcerned = g.version, concerned
		s.act(Action{Op: Send, Conn: p.conn, Message: Message{Kind: Roster, Gates: g.roster}})
	}
}

func (s *Swarm) setImporting() {
	g := &s.gates
	if importing := g.member || s.now < g.standInUntil || !s.ruleApplies(); importing != g.importing {
		g.importing = importing
		for _, p := range s.peers {
			if p.counted {
				s.reconsider(p)
			}
		}
	}
}

// watchGates is what a host that leaves pieces to others does for the site. It points the
// gates to a seed that they may not know, and takes their place if a piece waits
// outside for too long while nothing new enters the site.
func (s *Swarm) watchGates() {
	g := &s.gates
	if g.member && !s.election.defers {
		g.servedAt = s.now
		return
	}
	waiting := false
	for _, p := range s.peers {
		if p.wanted == 0 || !s.outside(p) {
			continue
		}
		waiting = waiting || s.starved()
		for piece := range s.picker.Rarest(p.has, p.level.hidden, s.rng) {
			if g.member && !s.election.deferred.Has(piece) {
				continue
			}
			waiting = true
			if s.onlySeedsHold(p, piece) && !p.led && p.listens.IsValid() {
				p.led = true
				s.lead(p.listens)
			}
			break
		}
	}
	if !waiting || s.now < g.standInUntil {
		g.servedAt = s.now
	}
	if s.now-g.servedAt >= s.longPatience() {
		g.standInUntil = s.now + standInFor*s.longPatience()
	}
	s.setImporting()
}

// lead takes the address of a far seed. A gate dials it. Any other host passes
// it to a mate that scores higher, so that it ends at some gate.
func (s *Swarm) lead(addr netip.AddrPort) {
	g := &s.gates
	known := slices.ContainsFunc(g.leads, func(c Candidate) bool { return c.Addr == addr })
	if !known {
		g.leads = append(g.leads[max(0, len(g.leads)+1-maxLeads):], Candidate{Addr: addr, At: s.cfg.Place.Locate(place.Place{})})
		g.stale = true
	}
	var higher []*peer
	switch {
	case s.election.active && (s.selection.selective() || !g.large):
		// Standings can change while it travels, so only passing it on once keeps it from circling.
		if !known {
			higher = s.leadOnward()
		}
	case !g.member:
		higher = slices.DeleteFunc(slices.Clone(s.peers), func(p *peer) bool { return !s.outranksUs(p) || !admits(g.roster, p.rank.score()) })
	}
	if len(higher) > 0 {
		s.act(Action{Op: Send, Conn: higher[s.rng.IntN(len(higher))].conn, Message: Message{Kind: Lead, Gates: []Gate{{Addr: addr}}}})
	}
}

func (s *Swarm) heardLead(p *peer, leads []Gate) {
	if p.cooperates && !s.outside(p) && len(leads) > 0 && leads[0].Addr.IsValid() {
		s.lead(leads[0].Addr)
	}
}
