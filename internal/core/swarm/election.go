package swarm

import (
	"cmp"
	"net/netip"
	"slices"

	"hither/internal/base/bitset"
)

// Hosts tell each other which pieces they skip, and nobody waits for a host to import one
// of those. In a mesh that is all it takes.
//
// In a large site the gates import for everyone, so only hosts that skip nothing can be
// gates. There may be too few of those, or none. So wherever hosts of a large site skip
// pieces, importers are also elected for each piece: a host defers a piece once it is linked
// to Gates hosts of its site that want it and have a higher standing. It tells its peers what
// it defers, and they refer it to the hosts that stand higher and want what it still imports.
//
// In the end each piece is imported by the highest few that want it, who are linked to each
// other and take turns. Every other host that wants it is linked to some that stand higher,
// so the piece reaches it within the site, however few of its other neighbours want it.

// maxReferred is the most hosts in one Referral.
const maxReferred = 32

// An election is our part in choosing importers for each piece.
type election struct {
	active   bool       // our site is large, and we or a host of it that we are linked to skip pieces
	seeking  bool       // it is active, and we lack a piece and import one
	deferred bitset.Set // the pieces that we want and leave to others; nil until it was first active
	defers   bool       // deferred is not empty
}

// A ballot is what one peer and we have told each other for the election.
type ballot struct {
	skips, defers mirror
	seeking       bool   // it asks for referrals
	referred      []Gate // the hosts that it has referred us to

	briefed   bool   // it knows what we skip and defer, and hears of each change
	referrals []Gate // the hosts that we have referred it to
}

// selective reports whether p skips any piece.
func (p *peer) selective() bool { return p.ballot.skips.size > 0 }

// standingOf orders the hosts of a site. Those that skip nothing come first, and then the higher scores.
func standingOf(rank rankKey, selective bool) uint64 {
	if selective {
		return rank.score() >> 1
	}
	return rank.score()>>1 | 1<<63
}

func (p *peer) standing() uint64 { return standingOf(p.rank, p.selective()) }

func (s *Swarm) standing() uint64 { return standingOf(s.imports.rank, s.selection.selective()) }

// outranksUs reports whether p is a host of our site to which we may leave pieces.
func (s *Swarm) outranksUs(p *peer) bool {
	return p.cooperates && !p.closed && !s.outside(p) && p.standing() > s.standing()
}

// defers reports whether we leave the import of a piece to others.
func (s *Swarm) defers(piece int) bool {
	return s.election.deferred.Has(piece) && s.now >= s.gates.standInUntil
}

// mayImport reports whether q has a turn at importing a piece. Hosts that stand in for the
// elected ones take turns with all who want it.
func (s *Swarm) mayImport(q *peer, piece int) bool {
	standingIn := !s.gates.member || s.election.deferred.Has(piece)
	return !q.ballot.skips.Has(piece) && (standingIn || q.gate && !q.ballot.defers.Has(piece))
}

// briefOnPieces tells a peer what we skip and defer, unless it knows.
func (s *Swarm) briefOnPieces(p *peer) {
	if !s.loaded || !p.cooperates || p.ballot.briefed {
		return
	}
	p.ballot.briefed = true
	s.sendAll(p, changedSpans(Skips, nil, s.selection.skipped))
	s.sendAll(p, s.election.changes(election{}))
}

// tellBriefed sends a change of what we skip or defer to the peers that know the rest.
func (s *Swarm) tellBriefed(messages []Message) {
	for _, p := range s.peers {
		if p.ballot.briefed {
			s.sendAll(p, messages)
		}
	}
}

func (s *Swarm) sendAll(p *peer, messages []Message) {
	for _, m := range messages {
		if !p.closed {
			s.act(Action{Op: Send, Conn: p.conn, Message: m})
		}
	}
}

// changes returns the messages that tell of e to a peer that knows was.
func (e election) changes(was election) []Message {
	messages := changedSpans(Defers, was.deferred, e.deferred)
	if len(messages) == 0 && e.seeking != was.seeking {
		messages = []Message{{Kind: Defers}}
	}
	for i := range messages {
		messages[i].On = e.seeking
	}
	return messages
}

func (s *Swarm) heardBallot(p *peer, m Message) {
	if !p.cooperates {
		return
	}
	switch m.Kind {
	case Skips:
		p.ballot.skips.update(m)
	case Defers:
		p.ballot.defers.update(m)
		p.ballot.seeking = m.On
	default:
		p.ballot.referred = m.Gates[:min(len(m.Gates), maxReferred)]
	}
	s.gates.stale = true
}

// electImporters works out anew which pieces we defer, and tells our peers of a change. It
// reports whether that is every piece that we want.
func (s *Swarm) electImporters() (defersAll bool) {
	was := s.election
	large := s.home.cooperating >= meshLimit || s.home.large()
	e := election{active: s.loaded && large && (s.selection.selective() || slices.ContainsFunc(s.peers, func(p *peer) bool {
		return p.selective() && !s.outside(p)
	}))}
	if !e.active && !was.active {
		return false
	}
	e.deferred = bitset.New(s.pieces)
	if e.active {
		higher := slices.DeleteFunc(slices.Clone(s.peers), func(p *peer) bool { return !s.outranksUs(p) })
		for i, all := range bitset.Full(s.pieces) {
			e.deferred[i] = all &^ wordOf(s.selection.skipped, i) & wantedByEnough(higher, i)
		}
		deferred := e.deferred.Count()
		e.defers, defersAll = deferred > 0, deferred+s.selection.skips == s.pieces
		e.seeking = !defersAll && !s.complete()
	}
	s.election = e
	for piece := range was.deferred.Without(e.deferred) {
		s.reopen(piece)
	}
	if messages := e.changes(was); len(messages) > 0 {
		s.gates.since = s.now
		s.tellBriefed(messages)
	}
	return defersAll
}

// wantedByEnough returns the pieces of word i that at least Gates of the peers want.
func wantedByEnough(peers []*peer, i int) uint64 {
	var moreThan [Gates]uint64 // moreThan[n] holds the pieces that more than n of them want
	for _, p := range peers {
		wants := ^wordOf(p.ballot.skips.Set, i)
		for n := Gates - 1; n > 0; n-- {
			moreThan[n] |= moreThan[n-1] & wants
		}
		moreThan[0] |= wants
	}
	return moreThan[Gates-1]
}

// importsOf returns the pieces that p neither skips nor defers.
func (s *Swarm) importsOf(p *peer) bitset.Set {
	pieces := bitset.Full(s.pieces)
	for i := range pieces {
		pieces[i] &^= wordOf(p.ballot.skips.Set, i) | wordOf(p.ballot.defers.Set, i)
	}
	return pieces
}

// isGate reports whether p imports for its site, as far as we know.
func (s *Swarm) isGate(p *peer) bool {
	if b := &p.ballot; b.defers.size > 0 && b.skips.size+b.defers.size >= s.pieces {
		return false
	}
	return p.selective() || admits(p.site.gates, p.rank.score())
}

// refer tells a peer that asks for it which hosts of our site it should be linked to. For a host
// of our own site, those are the next in standing that want a piece which it imports. For a far
// one, they are those that import such a piece too.
func (s *Swarm) refer(p *peer) {
	if !p.ballot.seeking || !s.loaded {
		return
	}
	imports, far := s.importsOf(p), s.outside(p)
	var hosts []Gate
	for _, q := range s.peers {
		if q == p || !q.cooperates || s.outside(q) || !q.listens.IsValid() {
			continue
		}
		if far && q.gate && sharesAny(imports, q.ballot.skips.Set, q.ballot.defers.Set) ||
			!far && q.standing() > p.standing() && sharesAny(imports, q.ballot.skips.Set, nil) {
			hosts = append(hosts, Gate{q.listens, q.standing()})
		}
	}
	slices.SortFunc(hosts, byScore)
	if hosts = hosts[:min(len(hosts), maxReferred)]; !slices.Equal(hosts, p.ballot.referrals) {
		p.ballot.referrals = hosts
		s.act(Action{Op: Send, Conn: p.conn, Message: Message{Kind: Referral, Gates: hosts}})
	}
}

func byScore(a, b Gate) int { return cmp.Compare(a.Score, b.Score) }

// sharesAny reports whether one of pieces is neither skipped nor deferred.
func sharesAny(pieces, skipped, deferred bitset.Set) bool {
	for i, word := range pieces {
		if word&^wordOf(skipped, i)&^wordOf(deferred, i) != 0 {
			return true
		}
	}
	return false
}

// referredHosts returns those to dial now of the hosts that we were referred to. Our own site
// comes first, a few at a time, since they may leave us nothing to import. The next in standing
// go before the highest, whom everyone would otherwise call at once.
func (s *Swarm) referredHosts() []Candidate {
	if !s.election.seeking {
		return nil
	}
	seen, farGates := map[netip.AddrPort]bool{}, 0
	for _, p := range s.peers {
		seen[p.listens] = true
		if p.gate && p.cooperates && s.outside(p) {
			farGates++
		}
	}
	var near []Gate
	var far []Candidate
	for _, p := range s.peers {
		for _, host := range p.ballot.referred {
			if !host.Addr.IsValid() || seen[host.Addr] || s.book.Resting(s.now, host.Addr) || s.private && !s.book.Knows(host.Addr) {
				continue
			}
			seen[host.Addr] = true
			if s.outside(p) {
				far = append(far, Candidate{Addr: host.Addr, At: p.at})
			} else {
				near = append(near, host)
			}
		}
	}
	if len(near) == 0 && s.gates.member {
		slices.SortStableFunc(far, func(a, b Candidate) int { return cmp.Compare(a.At.Cost, b.At.Cost) })
		return far[:min(len(far), max(0, maxReferrals-farGates))]
	}
	slices.SortStableFunc(near, byScore)
	var found []Candidate
	for _, host := range near[:min(len(near), Gates)] {
		found = append(found, Candidate{Addr: host.Addr, At: s.cfg.Place.Locate(s.cfg.Place)})
	}
	return found
}

// leadOnward returns the mates to pass a far seed to where gates cannot be relied on: those
// that stand higher, and want a piece that we leave to others.
func (s *Swarm) leadOnward() (higher []*peer) {
	for _, p := range s.peers {
		if s.outranksUs(p) && sharesAny(s.election.deferred, p.ballot.skips.Set, nil) {
			higher = append(higher, p)
		}
	}
	return higher
}
