package swarm

import (
	"slices"
	"time"

	"hither/internal/core/place"
)

// A claim tells mates that the sender is importing a piece, so that they need
// not. A piece that only seeds hold is claimed before far peers too: the first
// seed then sends each piece once, which is what limits a new swarm.

const (
	// A claim is honoured for patienceFactor times what imports have been taking,
	// within these bounds. Until one has finished, a piece is taken to move at slowRate.
	minPatience    = 3 * time.Second
	maxPatience    = time.Minute
	patienceFactor = 4
	slowRate       = 64 << 10

	// Seeds are many if more than one peer in seedsAmong is one, besides the first.
	seedsAmong = 16

	// maxClaims is how many claims of one peer we hold. It cannot be fetching more.
	maxClaims = 2 * MaxQueue
	// benefitOfDoubt is how many more claims a peer may break than it has kept.
	benefitOfDoubt = 2
	// releaseAfter is how long we hold a claim without asking anyone for the piece.
	releaseAfter = 500 * time.Millisecond
)

// A claim is one that a peer made.
type claim struct {
	piece             int
	at                time.Duration // when it was made, had it never been released
	held              time.Duration // how long it had stood when it was released
	standing, overdue bool
}

// An ownClaim is one that we made.
type ownClaim struct {
	made bool
	at   time.Duration
	cost place.Cost // of the costliest source that it is for
	rare bool       // only seeds held the piece
	told []*peer
}

func (c *ownClaim) covers(source *peer) bool { return c.made && source.at.Cost <= c.cost }

func (c *ownClaim) concerns(q *peer) bool { return c.rare || q.mate() && q.at.Cost < c.cost }

// believed reports whether p follows the rule, by its word and by its record.
func (p *peer) believed() bool { return p.cooperates && p.overdue <= p.kept+benefitOfDoubt }

// hopeless reports whether p has only ever left us waiting. What we ask of it is not worth
// a claim: each mate in turn would hold up the rest, while another source went unused.
// A web seed may be slow to start.
func (p *peer) hopeless() bool { return p.mute && !p.gave && p.origin == nil }

// onlySeedsHold reports whether a piece has yet to leave the first seeds. Once
// seeds are many there is no uplink to spare, and to take turns would only make
// the last piece of a swarm crawl.
func (s *Swarm) onlySeedsHold(source *peer, piece int) bool {
	return source.seed && s.picker.Rarity(piece) == 0 && s.seeds <= 1+len(s.peers)/seedsAmong
}

// defersTo reports whether a claim by claimer keeps us from asking source for a piece.
func (s *Swarm) defersTo(claimer, source *peer, piece int) bool {
	if s.onlySeedsHold(source, piece) && claimer.at.Cost <= source.at.Cost {
		return true
	}
	return claimer.mate() && claimer.at.Cost < source.at.Cost
}

func (s *Swarm) patience() time.Duration {
	if s.imports.took == 0 {
		return average(time.Duration(s.layout.PieceLength)*time.Second/slowRate).times(1, minPatience, maxPatience)
	}
	return average(s.imports.took).times(patienceFactor, minPatience, maxPatience)
}

// claim announces that we are fetching part from source, to whom it may concern.
func (s *Swarm) claim(part *partial, source *peer) {
	c := &part.claim
	rare := s.onlySeedsHold(source, part.piece)
	if !s.cfg.Imports || c.covers(source) || source.hopeless() || source.level.hidden.Has(part.piece) || !rare && !s.outside(source) {
		return
	}
	if !c.made {
		c.made, c.at = true, s.now
	}
	c.cost, c.rare = source.at.Cost, rare
	for _, q := range s.peers {
		s.tellClaim(q, part)
	}
}

func (s *Swarm) tellClaims(q *peer) {
	for _, part := range s.partials {
		s.tellClaim(q, part)
	}
}

func (s *Swarm) tellClaim(q *peer, part *partial) {
	c := &part.claim
	if c.made && q.cooperates && c.concerns(q) && !q.has.Has(part.piece) && !slices.Contains(c.told, q) {
		c.told = append(c.told, q)
		s.send(q, Claim, Block{Piece: part.piece})
	}
}

func (s *Swarm) release(part *partial) {
	for _, q := range part.claim.told {
		s.send(q, Release, Block{Piece: part.piece})
	}
	part.claim = ownClaim{}
}

func (s *Swarm) fulfil(part *partial) {
	if part.claim.made {
		s.imports.took.add(s.now - part.claim.at)
	}
}

// abandon stops asking the sources that match for part.
func (s *Swarm) abandon(part *partial, match func(source *peer) bool) {
	for _, p := range s.peers {
		if part.asked > 0 && len(p.requests) > 0 && match(p) {
			s.withdraw(p, func(b Block) bool { return b.Piece == part.piece })
		}
	}
	if part.asked == 0 && part.missing > 0 {
		s.release(part)
	}
}

// claimed takes a claim from q.
func (s *Swarm) claimed(q *peer, piece int) {
	if !s.loaded || !q.cooperates || s.done.Has(piece) || q.has.Has(piece) {
		return
	}
	c := q.claimOn(piece)
	if c == nil && len(q.claims) < maxClaims {
		q.claims = append(q.claims, claim{piece: piece})
		c = &q.claims[len(q.claims)-1]
	}
	if c == nil || c.standing {
		return
	}
	c.standing, c.at = true, s.now-c.held // to claim again buys no more time
	if c.overdue || !q.believed() || q.lagging {
		return
	}
	s.imports.claimers[piece] = append(s.imports.claimers[piece], q)
	if q.mate() {
		s.reserve(piece)
	}

	if part := s.partialOf(piece); part != nil && s.givesWay(part, q) {
		s.abandon(part, func(source *peer) bool { return s.defersTo(q, source, piece) && source.yieldsTo(q) })
	}
}

// givesWay reports whether we leave part to q, which has just claimed it too. The later
// in line does, unless it is half done, or has begun and claimed so long ago that the
// claims cannot have crossed. The source is then slow, and if each mate took over from
// the last, none would ever have the whole piece.
func (s *Swarm) givesWay(part *partial, q *peer) bool {
	underWay := part.missing < len(part.blocks) && s.now-part.claim.at >= maxTurn
	return part.claim.made && s.ruleApplies() && !underWay && 2*part.missing > len(part.blocks) &&
		q.rank.before(s.imports.rank, s.lot(part.piece))
}

func (p *peer) claimOn(piece int) *claim {
	if i := slices.IndexFunc(p.claims, func(c claim) bool { return c.piece == piece }); i >= 0 {
		return &p.claims[i]
	}
	return nil
}

// released notes that q has given up on a piece.
func (s *Swarm) released(q *peer, piece int) {
	if c := q.claimOn(piece); c != nil && c.standing {
		c.standing, c.held = false, s.now-c.at
		s.dishonour(q, piece)
	}
}

// keptClaim notes that q has got a piece that it may have claimed.
func (s *Swarm) keptClaim(q *peer, piece int) {
	c := q.claimOn(piece)
	if c == nil {
		return
	}
	if c.standing && q.gave && q.believed() { // or its Have may be one more lie
		s.imports.took.add(s.now - c.at)
		if !c.overdue {
			q.kept++
		}
	}
	if c.overdue {
		q.overdue--
	}
	q.claims = slices.DeleteFunc(q.claims, func(c claim) bool { return c.piece == piece })
	s.dishonour(q, piece)
}

func (s *Swarm) dishonourAll(q *peer) {
	for _, c := range q.claims {
		s.dishonour(q, c.piece)
	}
}

// dishonour stops waiting for q's claim on a piece.
func (s *Swarm) dishonour(q *peer, piece int) {
	claimers := s.imports.claimers[piece]
	i := slices.Index(claimers, q)
	switch {
	case i < 0:
		return
	case len(claimers) == 1:
		delete(s.imports.claimers, piece)
	default:
		s.imports.claimers[piece] = slices.Delete(claimers, i, i+1)
	}
	s.reopen(piece)
}

// expireClaims ends the claims, ours and others', that are not being made good.
func (s *Swarm) expireClaims() {
	patience := s.patience()
	for _, q := range s.peers {
		if len(q.claims) > 0 {
			q.claims = slices.DeleteFunc(q.claims, func(c claim) bool { return !c.standing && !c.overdue && s.done.Has(c.piece) })
		}
		for i := range q.claims {
			if c := &q.claims[i]; c.standing && !c.overdue && s.now-c.at >= patience {
				c.overdue = true
				q.overdue++
				s.dishonour(q, c.piece)
			}
		}
	}
	for _, part := range s.partials {
		idle := part.asked == 0 && s.now-part.idleAt >= releaseAfter
		if part.missing > 0 && (idle || part.missing == len(part.blocks) && part.owner.hopeless()) {
			s.release(part)
		}
	}
}
