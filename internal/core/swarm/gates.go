package swarm

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/place"
)

// A large site cannot be a mesh, so its hosts cannot all hear each other's
// claims. Instead only its gates import: the few hosts whose IDs score highest.
// They link to each other and to the gates of other sites, and the rest of the
// site gets everything from its neighbours.
//
// Hosts find the gates from rosters. A roster is the best hosts of the sender's
// site that it is linked to at this moment. Nothing is passed on at second hand,
// so a dead gate leaves every roster with its links, and nothing has to expire.

const (
	// Gates is how many hosts of a site import. Each then carries an eighth of one
	// copy in, and has uplink to spare for passing it on.
	Gates = 8
	// maxReferrals bounds the links that a gate makes to other gates.
	maxReferrals = 64
	// maxLeads is how many seeds, pointed out by mates, a host remembers.
	maxLeads = 16
	// gateProof is how long a new node must stay a gate of a large site before it
	// imports: time for a round of rosters to prove it wrong.
	gateProof = 3 * busyTick
	// standInFor is how many times its patience a host imports in the gates' place.
	standInFor = 4
)

// A Gate is an entry of a roster.
type Gate struct {
	Addr  netip.AddrPort // invalid for the sender itself, or if it cannot be dialled
	Score uint64
}

type gates struct {
	stale   bool   // a link or a roster has changed
	roster  []Gate // ours; nil while we know of no more mates than gates
	version int    // of roster
	large   bool   // our site has more hosts than gates
	member  bool   // we are a gate
	since   time.Duration
	leads   []Candidate

	importing    bool // as a gate or in their place
	servedAt     time.Duration
	standInUntil time.Duration
}

func (k rankKey) score() uint64 { return weight(k[2], -1) }

// siteOf returns the name under which we group p's site.
func (s *Swarm) siteOf(p *peer) place.Place {
	if s.outside(p) {
		return p.at.Place
	}
	return s.cfg.Place
}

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
	best := map[place.Place][]Gate{s.cfg.Place: slices.Clone(g.roster)}
	for _, p := range s.peers {
		if len(p.roster) > 0 {
			list := best[s.siteOf(p)]
			for _, gate := range p.roster {
				list = enlist(list, gate)
			}
			best[s.siteOf(p)] = list
		}
	}
	ours := best[s.cfg.Place]
	member := admits(ours, s.imports.rank.score())
	if large := len(ours) == Gates; member != g.member || large != g.large {
		g.member, g.large, g.since = member, large, s.now
	}

	var referrals []Candidate
	for _, p := range s.peers {
		list := best[s.siteOf(p)]
		p.gate = admits(list, p.rank.score())
		s.tellRoster(p)
		for _, gate := range p.roster {
			known := slices.ContainsFunc(referrals, func(c Candidate) bool { return c.Addr == gate.Addr })
			if member && gate.Addr.IsValid() && gate.Score != s.imports.rank.score() && admits(list, gate.Score) && !known {
				referrals = append(referrals, Candidate{Addr: gate.Addr, At: p.at})
			}
		}
	}
	slices.SortStableFunc(referrals, func(a, b Candidate) int { return cmp.Compare(a.At.Cost, b.At.Cost) })
	if referrals = referrals[:min(len(referrals), maxReferrals)]; member {
		referrals = append(referrals, g.leads...)
	}
	s.book.Refer(referrals)
	s.dial()
	s.setImporting()
}

func (s *Swarm) makeRoster() {
	roster, hosts := []Gate{{Score: s.imports.rank.score()}}, 1
	for _, p := range s.peers {
		if p.cooperates && !s.outside(p) {
			roster = enlist(roster, Gate{p.listens, p.rank.score()})
			hosts++
		}
	}
	if hosts <= Gates {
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
	if importing := g.member || s.now < g.standInUntil; importing != g.importing {
		g.importing = importing
		for _, p := range s.peers {
			if p.counted {
				s.reconsider(p)
			}
		}
	}
}

// watchGates is what a host that is no gate does for the site. It points the
// gates to a seed that they may not know, and takes their place if a piece waits
// outside for too long while little or nothing comes from inside.
func (s *Swarm) watchGates() {
	g := &s.gates
	waiting, far := false, 0.0
	for _, p := range s.peers {
		if g.member || p.wanted == 0 || !s.outside(p) {
			continue
		}
		for piece := range s.picker.Rarest(p.has, p.level.hidden, s.rng) {
			waiting, far = true, max(far, p.level.gauge.rate())
			if s.onlySeedsHold(p, piece) && !p.led && p.listens.IsValid() {
				p.led = true
				s.lead(p.listens)
			}
			break
		}
	}
	flowing := s.now-s.progressAt < 2*reviewEvery
	if s.cfg.MaxSlowdown > 0 {
		flowing = s.downRate.rate(s.now)*s.cfg.MaxSlowdown >= far
	}
	if !waiting || flowing || g.importing {
		g.servedAt = s.now
	}
	if s.now-g.servedAt >= s.patience() {
		g.standInUntil = s.now + standInFor*s.patience()
	}
	s.setImporting()
}

// lead takes the address of a far seed. A gate dials it. Any other host passes
// it to a mate that scores higher, so that it ends at some gate.
func (s *Swarm) lead(addr netip.AddrPort) {
	g := &s.gates
	if !slices.ContainsFunc(g.leads, func(c Candidate) bool { return c.Addr == addr }) {
		g.leads = append(g.leads[max(0, len(g.leads)+1-maxLeads):], Candidate{Addr: addr, At: s.cfg.Place.Locate(place.Place{})})
		g.stale = true
	}
	var higher []*peer
	for _, p := range s.peers {
		if score := p.rank.score(); p.cooperates && !s.outside(p) && score > s.imports.rank.score() && admits(g.roster, score) {
			higher = append(higher, p)
		}
	}
	if !g.member && len(higher) > 0 {
		s.act(Action{Op: Send, Conn: higher[s.rng.IntN(len(higher))].conn, Message: Message{Kind: Lead, Gates: []Gate{{Addr: addr}}}})
	}
}

func (s *Swarm) heardLead(p *peer, leads []Gate) {
	if p.cooperates && !s.outside(p) && len(leads) > 0 && leads[0].Addr.IsValid() {
		s.lead(leads[0].Addr)
	}
}
