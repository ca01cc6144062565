package swarm

import (
	"slices"
	"time"

	"hither/internal/base/bitset"
)

// The import rule. We ask a peer for a piece only if
//
//  1. no cheaper peer holds it (level.go),
//  2. no cheaper mate has claimed it (claim.go),
//  3. we are one of the hosts that import for our site (gates.go, election.go), and
//  4. our turn has come, in an order that all mates compute alike (rank.go).
//
// Claims keep mates from fetching the same piece, and turns keep their claims
// from crossing. Each of the four ends after a bounded time, so a mate that is
// slow, dead or lying only delays a piece.

const (
	// A turn lasts as long as a claim may take to reach a mate. Claims queue
	// behind blocks, so the latency of blocks measures that. On a link that drops
	// packets the slowest take several times the average.
	turnLatencies = 4
	minTurn       = 150 * time.Millisecond
	maxTurn       = 3 * time.Second
	// The first fullTurns mates in line get a whole turn each. The rest, seldom
	// needed, get a quarter, which keeps the wait short in a large site.
	fullTurns = 3

	// settleTime is how long a new node holds back imports while it is still
	// meeting cheaper peers. Far ones may well answer first.
	settleTime = 2 * time.Second

	// If the rule has kept every block from us for twice its patience, and at least
	// minDeadlock, someone is playing it, and it is lifted for half as long.
	minDeadlock = 15 * time.Second
)

type imports struct {
	rank     rankKey
	levels   []*level // cheapest first
	nothing  bitset.Set
	offered  bitset.Set      // pieces that some peer has said it holds
	openedAt []time.Duration // for each piece, when the turns at importing it began
	claimers map[int][]*peer // claims that are believed and not overdue
	took     median          // from a claim to its Have

	met         bool
	settledAt   time.Duration
	heldUntil   time.Duration // nothing is imported before then
	freeAt      time.Duration // when the rule last kept nothing from us
	liftedUntil time.Duration
}

func newImports(cfg Config) imports {
	return imports{rank: newRankKey(cfg.Place, cfg.Self), claimers: map[int][]*peer{}}
}

func (s *Swarm) loadImports() {
	s.imports.nothing = bitset.New(s.pieces)
	s.imports.freeAt = s.now
}

func (s *Swarm) ruleApplies() bool { return s.cfg.Imports && s.now >= s.imports.liftedUntil }

// hidden returns the pieces that we do not ask of p, because a cheaper peer has them.
func (s *Swarm) hidden(p *peer) bitset.Set {
	if !s.ruleApplies() || s.spares(p) {
		return s.imports.nothing
	}
	return p.level.hidden
}

// mayFetch reports whether the rule lets us ask source for a piece now, and how
// many mates were in line for it before us.
func (s *Swarm) mayFetch(source *peer, piece int) (turn int, ok bool) {
	if !s.ruleApplies() {
		return 0, true
	}
	if source.inOrder() {
		return 0, s.mayStream(source)
	}
	if source.level.hidden.Has(piece) {
		return 0, s.spares(source)
	}
	if part := s.partialOf(piece); part != nil && part.claim.covers(source) {
		return 0, true
	}
	for _, claimer := range s.imports.claimers[piece] {
		if s.defersTo(claimer, source, piece) {
			return 0, false
		}
	}
	if !s.outside(source) {
		return 0, true
	}
	if (!s.gates.importing || s.defers(piece)) && !s.spares(source) || s.settling(source) {
		return 0, false
	}
	turns, lot := s.turnsPassed(piece), s.lot(piece)
	for _, q := range s.peers {
		if s.inLine(q, source, piece) && q.rank.before(s.imports.rank, lot) {
			if turn++; turn > turns || s.mayBeUnheard(q, piece) {
				return 0, false
			}
		}
	}
	return turn, true
}

// inLine reports whether q could import in our place what we would ask of source.
func (s *Swarm) inLine(q, source *peer, piece int) bool {
	return q.mate() && q.at.Cost < source.at.Cost && s.mayImport(q, piece) && q.believed() && !q.lagging && !q.seed && !q.closed
}

// mayBeUnheard reports whether q's claim on a piece may be stuck behind blocks that it is
// late with. Its turn then lasts as long as a turn can. Our own latency cannot tell: it is
// lowest while others serve us, and the mates that import most have the fullest uplinks.
// One that has never been prompt is not waited for, or it would hold up all its pieces.
func (s *Swarm) mayBeUnheard(q *peer, piece int) bool {
	late := len(q.requests) > 0 && s.now-q.requests[0].at >= minTurn
	return late && q.gave && q.fastest < minTurn && s.now-s.imports.openedAt[piece] < maxTurn
}

// turnsPassed returns how many mates have had their turn at a piece.
func (s *Swarm) turnsPassed(piece int) int {
	if s.web.links > 0 {
		return s.originTurns(piece)
	}
	return s.turnsIn(s.now - s.imports.openedAt[piece])
}

// turn returns how long one mate's turn lasts.
func (s *Swarm) turn() time.Duration { return s.latency.times(turnLatencies, minTurn, maxTurn) }

func (s *Swarm) turnsIn(d time.Duration) int {
	quarters := int(4 * d / s.turn())
	return max(min(quarters/4, fullTurns), quarters-3*fullTurns)
}

// reopen starts the turns at a piece anew. It is for moments at which all mates
// learn together that the piece can be imported.
func (s *Swarm) reopen(piece int) {
	if s.imports.openedAt != nil {
		s.imports.openedAt[piece] = s.now
	}
}

// settling reports whether we are still meeting peers cheaper than source.
func (s *Swarm) settling(source *peer) bool {
	if s.cfg.Imports && s.now < s.imports.heldUntil && s.outside(source) {
		return true
	}
	if !s.cfg.Imports || s.now >= s.imports.settledAt {
		return false
	}
	if g := &s.gates; s.outside(source) && (g.stale && s.home.cooperating >= meshLimit || (g.large || s.election.active) && s.now < g.since+gateProof) {
		return true
	}
	return s.book.Dialling(source.at.Cost) ||
		slices.ContainsFunc(s.peers, func(q *peer) bool {
			return !q.closed && q.at.Cost < source.at.Cost && (!q.spoke || !q.counted)
		})
}

func (s *Swarm) reviewImports() {
	if !s.cfg.Imports {
		return
	}
	s.feelHunger()
	s.offerSpare()
	if s.complete() {
		return
	}
	s.expireClaims()
	s.findLaggards()
	s.watchGates()

	if !s.withheld() {
		s.imports.freeAt = s.now
	}
	deadlock := max(2*s.patience(), minDeadlock)
	if s.now-max(s.imports.freeAt, s.progressAt) >= deadlock {
		s.imports.liftedUntil = s.now + deadlock/2
		s.imports.freeAt = s.now
	}
}

// withheld reports whether some peer would serve a piece that we lack, and is not asked.
func (s *Swarm) withheld() bool {
	return slices.ContainsFunc(s.peers, func(p *peer) bool {
		return !p.closed && p.wanted > 0 && !p.choking && len(p.requests) == 0
	})
}
