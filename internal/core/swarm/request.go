package swarm

import (
	"cmp"
	"slices"
	"time"

	"hither/internal/base/bitset"
)

// This file decides which blocks to ask of a peer.

const (
	// minDepth is the fewest blocks kept outstanding at a peer.
	minDepth = 4
	// A peer's queue holds a horizon of its measured rate, on top of two round
	// trips. Stock clients need a long one, since some serve in half-second
	// pulses. Ours answer at once, and a short queue leaves a piece to whichever
	// mate is free first.
	stockHorizon = 2 * time.Second
	shortHorizon = 200 * time.Millisecond

	// An idle peer is asked for a block that another owes once that is late. In
	// the end game it is late sooner. Across a border it always gets twice as long,
	// which is enough for TCP to recover from a few losses in a row.
	lateAfter    = 2 * time.Second
	endGameAfter = 50 * time.Millisecond

	// On a slow downlink even minDepth at each of many peers is more than can arrive
	// before it times out. So where BlockSize takes swampedLatency, one is enough.
	swampedLatency = 10 * time.Second

	// A block that has been asked for maxTries times is late from then on.
	maxTries = 6

	// requestTimeout is how long a peer may owe blocks and send none.
	requestTimeout = time.Minute
	// rejectPause keeps a peer that refuses everything from being asked in a loop.
	rejectPause = 500 * time.Millisecond
	// maxAllowed is how many allowed-fast pieces of a peer we remember.
	maxAllowed = 32
	// Beyond minPartials unfinished pieces, and as many as arrive in partialTime,
	// finishing one comes before starting a rarer one.
	minPartials = 2
	partialTime = 5 * time.Second
	// A seed is still asked for a piece that only scarce other peers hold.
	scarce = 2
	// sampleSize is how many equally rare pieces are compared for whose turn it is.
	sampleSize = 16
)

type request struct {
	Block
	at time.Duration
}

// depth returns how many requests to keep outstanding at p.
func (s *Swarm) depth(p *peer) int {
	if time.Duration(cmp.Or(p.latency, s.latency))*BlockSize/time.Duration(s.layout.Block) >= swampedLatency {
		return 1
	}
	horizon := stockHorizon
	if p.cooperates {
		horizon = shortHorizon
	}
	bytes := minDepth*BlockSize + int(p.rate.rate(s.now)*(horizon+2*min(p.fastest, time.Second)).Seconds())
	return min(max(2, bytes/s.layout.Block), p.queueLimit, MaxQueue)
}

// fill tops up p's queue of requests. It reports whether p is left idle though
// it holds pieces that we could ask of it.
func (s *Swarm) fill(p *peer) (idle bool) {
	if !p.serves() {
		return false
	}
	if !p.listed {
		p.listed, s.sources = true, append(s.sources, p)
	}
	if s.now < p.pausedUntil || p.depth > 0 && p.topped() || len(p.requests) == 0 && !p.inOrder() && !p.has.Exceeds(s.done, s.hidden(p)) {
		return false
	}
	if p.origin != nil {
		return s.fillOrigin(p)
	}
	depth := s.depth(p)
	if p.depth = depth; p.topped() {
		return false
	}
	for s.room(p, depth) {
		part := s.choose(p)
		if part == nil {
			break
		}
		s.entrust(part, p)
		for part.free > 0 && s.room(p, depth) {
			s.ask(p, part, part.firstFree())
		}
	}
	return len(p.requests) == 0
}

// entrust makes p the source of part.
func (s *Swarm) entrust(part *partial, p *peer) {
	if part.owner != p && s.blame.isolates(part.piece) {
		s.discard(part)
	}
	part.owner = p
	s.claim(part, p)
}

// owes reports whether we are waiting for p to send a block.
func (p *peer) owes() bool { return len(p.requests) > 0 || p.refusing && p.wanted > 0 }

// topped reports whether more requests should wait until several can share a packet.
func (p *peer) topped() bool { return p.depth-len(p.requests) < max(1, p.depth/4) }

func (s *Swarm) room(p *peer, depth int) bool { return len(p.requests) < depth && s.downLimit.open() }

// choose returns the piece to ask of p next: one that p or nobody is in the
// middle of, or else the rarest, whether new or under way elsewhere.
func (s *Swarm) choose(p *peer) *partial {
	if part := s.urgent(p); part != nil {
		return part
	}
	var shared *partial
	for _, part := range s.partials {
		if part.free == 0 || !p.offers(part.piece) {
			continue
		}
		if _, ok := s.mayFetch(p, part.piece); !ok {
			continue
		}
		if part.owner == p || part.asked == 0 {
			return part
		}
		if !s.blame.suspects(part.piece) && (shared == nil || s.picker.Rarity(part.piece) < s.picker.Rarity(shared.piece)) {
			shared = part
		}
	}
	finish := shared != nil && s.scattered()
	if finish && !p.seed {
		return shared
	}
	piece := s.rarest(p)
	if piece < 0 || finish && s.picker.Rarity(piece) > scarce || shared != nil && s.picker.Rarity(shared.piece) <= s.picker.Rarity(piece) {
		return shared
	}
	return s.start(piece)
}

// scattered reports whether too much of what we fetch lies in unfinished pieces,
// which we can pass on to no one.
func (s *Swarm) scattered() bool {
	return len(s.partials) > minPartials && float64(len(s.partials)*s.layout.PieceLength) > s.downRate.rate(s.now)*partialTime.Seconds()
}

// rarest returns the rarest piece not yet started that we may fetch from p, or -1.
func (s *Swarm) rarest(p *peer) int {
	if p.choking {
		for _, piece := range p.allowed {
			if s.picker.IsOpen(piece) && p.has.Has(piece) {
				if _, ok := s.mayFetch(p, piece); ok {
					return piece
				}
			}
		}
		return -1
	}
	if s.settling(p) || s.ruleApplies() && s.outside(p) && !s.gates.importing && !s.spares(p) {
		return -1
	}
	piece := s.mostWanted(p)
	if piece >= 0 && p.origin != nil {
		return s.inRun(p, piece)
	}
	return piece
}

// rarestOf is rarest among some of p's pieces. Of equally rare ones it takes the one that
// is most ours to import, so that mates who choose at the same moment choose differently.
func (s *Swarm) rarestOf(p *peer, pieces bitset.Set) int {
	best, bestTurn, seen, lastLot := -1, 0, 0, -1
	for piece := range s.picker.Rarest(pieces, s.hidden(p), s.rng) {
		if best >= 0 && s.picker.Rarity(piece) > s.picker.Rarity(best) {
			break
		}
		if s.lot(piece) == lastLot {
			continue
		}
		turn, ok := s.mayFetch(p, piece)
		if !ok {
			continue
		}
		lastLot = s.lot(piece)
		if best < 0 || turn < bestTurn {
			best, bestTurn = piece, turn
		}
		if seen++; turn == 0 || seen == sampleSize {
			break
		}
	}
	return best
}

// askAgain asks an idle peer for blocks that others are late with.
func (s *Swarm) askAgain(p *peer) {
	depth := s.depth(p)
	latency, crosses := cmp.Or(p.latency, s.latency), s.cfg.Imports && s.outside(p)
	for _, part := range s.partials {
		if part.asked == 0 || !p.offers(part.piece) {
			continue
		}
		late := latency.times(4, lateAfter, requestTimeout)
		if crosses {
			late *= 2
		} else if s.picker.Len() == 0 && !s.blame.suspects(part.piece) {
			late = cmp.Or(average(p.fastest), latency).times(2, endGameAfter, requestTimeout)
		}
		if _, ok := s.mayFetch(p, part.piece); !ok {
			continue
		}
		if s.blame.isolates(part.piece) { // it cannot be shared, so it changes hands
			if owner := part.owner; s.now-owner.silentFrom >= late {
				owner.pausedUntil = s.now + lateAfter
				s.abandon(part, func(*peer) bool { return true })
				s.fill(p)
				return
			}
			continue
		}
		// From the back, since the other peer works from the front.
		for i := len(part.blocks) - 1; i >= 0 && s.room(p, depth); i-- {
			if b := part.blocks[i]; b.asked > 0 && b.from == nil && s.now-b.at >= late {
				s.claim(part, p)
				s.ask(p, part, i)
			}
		}
	}
}

func (s *Swarm) ask(p *peer, part *partial, i int) {
	b := s.layout.block(part.piece, i)
	part.ask(i)
	// Peers that never answer must not be able to pass a block round for ever.
	if state := &part.blocks[i]; !p.mute && !p.refusing && state.tries < maxTries {
		state.at = s.now
		state.tries++
	}
	part.costliest = max(part.costliest, p.at.Cost)
	if !p.owes() {
		p.waitingFrom, p.silentFrom = s.now, s.now
	}
	p.requests = append(p.requests, request{b, s.now})
	p.level.gauge.add(s.now, +1, 0)
	s.downLimit.spend(b.Length)
	s.send(p, Request, b)
}

// settle takes b off p's requests, and returns when it was asked for.
func (s *Swarm) settle(p *peer, b Block) (askedAt time.Duration, ok bool) {
	i := slices.IndexFunc(p.requests, func(r request) bool { return r.Block == b })
	if i < 0 {
		return 0, false
	}
	askedAt = p.requests[i].at
	if i == 0 {
		p.requests = shift(p.requests)
	} else {
		p.requests = slices.Delete(p.requests, i, i+1)
	}
	s.unask(p, b)
	return askedAt, true
}

func (s *Swarm) unask(p *peer, b Block) {
	s.partialOf(b.Piece).unask(b.Begin/s.layout.Block, s.now)
	p.level.gauge.add(s.now, -1, 0)
}

// withdraw cancels those of p's requests that match.
func (s *Swarm) withdraw(p *peer, match func(Block) bool) {
	p.requests = slices.DeleteFunc(p.requests, func(r request) bool {
		if !match(r.Block) {
			return false
		}
		s.unask(p, r.Block)
		if p.fast || !p.choking {
			s.send(p, Cancel, r.Block)
		}
		return true
	})
}

func (s *Swarm) choked(p *peer) {
	if p.choking {
		return
	}
	p.choking, p.waitingFrom = true, s.now
	if !p.fast { // a fast peer rejects each request instead
		s.withdraw(p, func(Block) bool { return true })
	}
	if s.loaded {
		s.reconsider(p)
	}
}

func (s *Swarm) unchoked(p *peer) {
	if p.choking && !p.everOpen && s.setLagging(p, false) {
		s.rehide()
	}
	p.choking, p.everOpen = false, true
	s.fill(p)
}

func (s *Swarm) rejected(p *peer, b Block) {
	if _, ok := s.settle(p, b); !ok {
		return // it answers a Cancel
	}
	if p.choking {
		p.disallow(b.Piece)
	} else {
		p.pausedUntil, p.refusing = s.now+rejectPause, true
	}
}

func (s *Swarm) allowedFast(p *peer, piece int) {
	if s.done.Has(piece) {
		return
	}
	if len(p.allowed) == maxAllowed {
		p.allowed = p.allowed[1:]
	}
	p.allowed = append(p.allowed, piece)
	s.fill(p)
}

func (p *peer) disallow(piece int) {
	p.allowed = slices.DeleteFunc(p.allowed, func(allowed int) bool { return allowed == piece })
}

func (s *Swarm) expireRequests() {
	if len(s.partials) == 0 {
		return
	}
	tooLong := s.latency.times(8, lagAfter, requestTimeout)
	for _, p := range s.peers {
		p.mute = p.mute || p.owes() && s.now-p.silentFrom >= tooLong
		if len(p.requests) > 0 && s.now-p.silentFrom >= requestTimeout {
			s.withdraw(p, func(Block) bool { return true })
			p.pausedUntil = s.now + lateAfter
		}
	}
}
