package swarm

import (
	"math"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/choke"
)

// This file tracks who holds which piece, and tells others what we hold.

const (
	// maxEarlyPiece bounds the memory that a peer can claim before we know how
	// many pieces there are. No torrent that we accept has more.
	maxEarlyPiece = 1 << 21

	// Every mate gains every piece, so a Have from each to each far peer would
	// cross the border hundreds of times a piece. They go in batches instead: once
	// they speak of batchBytes, though no sooner than batchSoon to a peer that is
	// not interested, and after batchLate regardless.
	batchSoon  = time.Second
	batchLate  = 4 * time.Second
	batchBytes = 2 << 20
	// A peer that holds a piece itself has no use for the news, except to see how
	// far we are, and nor has one that leaves importing to its gates. That can wait
	// for batchIdle, or ride along with other news.
	batchIdle = 30 * time.Second
)

// holding returns how many pieces we have.
func (s *Swarm) holding() int { return s.held + len(s.verified) }

// introduce tells a new peer what we hold.
func (s *Swarm) introduce(p *peer) {
	switch {
	case p.fast && s.loaded && s.holding() == s.pieces:
		s.send(p, HaveAll, Block{})
	case s.holding() > 0:
		s.act(Action{Op: Send, Conn: p.conn, Message: Message{Kind: Bitfield, Pieces: slices.Clone(s.have)}})
	case p.fast:
		s.send(p, HaveNone, Block{})
	}
}

// announce tells of a piece that we just gained: at once to those who may be
// waiting for it, and in a later batch to the rest.
func (s *Swarm) announce(part *partial, imported bool) {
	s.verified = append(s.verified, part.piece)
	for _, p := range s.peers {
		due := s.now + s.haveDelay(p, part.piece, imported)
		if due > s.now && !p.has.Has(part.piece) && slices.Contains(part.claim.told, p) {
			due = s.now // or our claim would lapse there
		}
		if p.told == len(s.verified)-1 || due < p.tellAt {
			p.tellAt = due
		}
		s.tellWhenDue(p)
	}
}

// haveDelay returns how long news of a piece may be kept from p.
func (s *Swarm) haveDelay(p *peer, piece int, imported bool) time.Duration {
	switch {
	case s.complete():
		return 0
	case p.seed || p.has.Has(piece):
		return batchIdle
	case s.slow && p.slot.Wants && !p.unchoked && (!s.cfg.Imports || s.outside(p) && !imported):
		return choke.Round // it is waiting for a slot already, and hears the rest when it gets one
	case !s.cfg.Imports || !s.outside(p) || imported && p.gate:
		return 0
	case !p.gate && !p.slot.Wants:
		return batchIdle
	case (len(s.verified)-p.told)*s.layout.PieceLength < batchBytes:
		return batchLate
	case p.slot.Wants:
		return 0
	}
	return max(0, p.toldAt+batchSoon-s.now)
}

func (s *Swarm) tellDueHaves() {
	s.havesAt = math.MaxInt64
	for _, p := range s.peers {
		if p.told < len(s.verified) {
			s.tellWhenDue(p)
		}
	}
}

// tellWhenDue tells p our news now if that is due, or has a later tick do so.
func (s *Swarm) tellWhenDue(p *peer) {
	if p.tellAt <= s.now {
		s.tellHaves(p)
	} else {
		s.havesAt = min(s.havesAt, p.tellAt)
	}
}

func (s *Swarm) tellHaves(p *peer) {
	if untold := s.verified[p.told:]; len(untold) > 1 && s.holding() == s.pieces && p.cooperates && p.fast {
		s.send(p, HaveAll, Block{}) // a stock peer takes it only as the first message
	} else if len(untold) > 0 && !p.closed {
		s.act(Action{Op: Send, Conn: p.conn, Message: Message{Kind: Have, Block: Block{Piece: untold[0]}, Also: slices.Clip(untold[1:])}})
	}
	p.told, p.toldAt = len(s.verified), s.now
}

func (s *Swarm) gainedAll(p *peer) {
	if !s.loaded {
		p.hasAll = true
	} else if !p.seed {
		s.gainedSet(p, bitset.Full(s.pieces))
	}
}

func (s *Swarm) gainedSet(p *peer, pieces bitset.Set) {
	for piece := range pieces.Without(p.has) {
		if s.loaded && piece >= s.pieces {
			s.drop(p, BadMessage)
			return
		}
		s.gained(p, piece)
	}
	s.learned(p)
}

// justGained notes a Have. A piece that has just left the seeds is the rarest, so
// every mate will want it at once, however long ago its turns began.
func (s *Swarm) justGained(p *peer, piece int) {
	if s.loaded && s.cfg.Imports && !p.has.Has(piece) && s.picker.Rarity(piece) == 0 {
		s.reopen(piece)
	}
	s.gained(p, piece)
}

// gained notes a piece that p says it holds. A call of learned must follow.
func (s *Swarm) gained(p *peer, piece int) {
	if p.has.Has(piece) {
		return
	}
	p.has.Add(piece)
	if s.loaded {
		p.held++
		s.keptClaim(p, piece)
		s.count(p, piece)
	}
}

func (s *Swarm) learned(p *peer) {
	if !s.loaded {
		return
	}
	if p.held == s.pieces && !p.seed {
		s.countAsSeed(p)
	}
	s.reconsider(p)
}

// count adds one piece of p's to the books.
func (s *Swarm) count(p *peer, piece int) {
	if s.done.Has(piece) {
		return
	}
	p.wanted++
	s.heldBy(p, piece)
	if !p.seed {
		s.picker.Count(piece, s.near(p), +1)
	}
}

// near reports whether the picker counts p as a mate.
func (s *Swarm) near(p *peer) bool { return s.cfg.Imports && !s.outside(p) }

// countAsSeed takes p out of the rarity counts, in which it changes no order.
func (s *Swarm) countAsSeed(p *peer) {
	for piece := range p.has.Without(s.done) {
		s.picker.Count(piece, s.near(p), -1)
	}
	p.seed = true
	s.seeds++
}

// recount puts p in the books, if it is not there and can be.
func (s *Swarm) recount(p *peer) {
	if p.counted || !s.loaded {
		return
	}
	said := slices.Clone(p.has)
	if p.hasAll {
		said = bitset.Full(s.pieces)
	}
	p.has, p.held, p.wanted, p.seed, p.counted = bitset.New(s.pieces), 0, 0, false, true
	if len(p.has) <= len(p.few) {
		p.has = append(p.few[:0], p.has...)
	}
	s.joinLevel(p)
	s.gainedSet(p, said)
}

func (s *Swarm) uncount(p *peer) {
	if !p.counted {
		return
	}
	if p.seed {
		s.seeds--
	} else {
		for piece := range p.has.Without(s.done) {
			s.picker.Count(piece, s.near(p), -1)
		}
	}
	p.counted = false
	s.leaveLevel(p)
}

// reconsider acts on a change in what p holds that we lack.
func (s *Swarm) reconsider(p *peer) {
	if p.origin != nil && p.wanted == 0 {
		s.drop(p, Spent)
		return
	}
	if p.seed && s.complete() {
		s.drop(p, BothSeeds)
		return
	}
	if p.wanted > 0 && len(p.requests) == 0 && !p.interested {
		p.waitingFrom = s.now
	}
	// Interest in a peer that serves us anyway would flip with every piece. So it
	// ends only when that frees a slot there, or for good.
	wants := p.wanted > 0 || p.interested && p.cooperates && !p.choking && !s.complete()
	if s.outside(p) && !s.gates.importing && !p.spare && len(p.requests) == 0 {
		wants = false
	}
	if wants != p.interested {
		p.interested = wants
		if wants {
			s.send(p, Interested, Block{})
		} else {
			s.send(p, NotInterested, Block{})
		}
	}
	s.fill(p)
}
