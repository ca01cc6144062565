package swarm

import (
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
)

// An origin is a web server that stands in for a seed. It differs from a peer in
// three ways. It is there before any mate has been met. A request costs it much
// more than a block does, so it is asked for runs of pieces. And a request cannot
// be taken back, since the answer is on its way at once.

const (
	// MinRun is the least that an origin is asked for at a time. It is little
	// enough to arrive over a slow link before a claim lapses.
	MinRun = 128 << 10
	// originHorizon is how much of its measured rate an origin is asked for.
	originHorizon = time.Second
	// strideBytes of adjacent pieces share an importer once there is an origin.
	strideBytes = 1 << 20
	// With an origin, turns are originTurn times as long. The first in line is never
	// choked, and claims that cross cost a whole run.
	originTurn = 4
	// streamAfter is how long peers get to deliver before a whole file is asked for.
	streamAfter = time.Second

	// Origins are left alone until no new mate has appeared for meetingQuiet, in
	// which its claims arrive too, but for no longer than maxMeeting.
	meetingQuiet = 300 * time.Millisecond
	maxMeeting   = 3 * time.Second
)

// An Origin describes a connection that is a web seed. It serves without an
// Unchoke, and is closed once it has nothing that we lack.
type Origin struct {
	Pieces  bitset.Set
	Run     int  // the bytes to ask for at a time, if more than MinRun
	InOrder bool // it can send a file only from its start
}

type origin struct {
	Origin
	streaming bool // it is InOrder, and in the middle of a pass
	next      int  // the piece after the last that it was asked for
}

// origins is what a swarm keeps once it has had one.
type origins struct {
	links     int
	stride    int           // pieces; 0 before the first origin
	firstAt   time.Duration // when that came
	mateAt    time.Duration // when a mate last appeared, or was about to
	open      bool          // the meeting is over
	openAt    time.Duration
	claimedAt []time.Duration // for each stride, when a mate last claimed a piece of it
}

func (s *Swarm) takeOrigin(p *peer, o Origin) {
	p.origin, p.has, p.at = &origin{Origin: o}, o.Pieces, s.beyondSite(p.at)
	p.choking, p.everOpen, p.spoke, p.greeted = false, true, true, true
	if w := &s.web; w.stride == 0 {
		w.stride, w.firstAt, w.mateAt = max(1, strideBytes/s.layout.PieceLength), s.now, s.now
		w.claimedAt = make([]time.Duration, s.pieces/w.stride+1)
	}
}

// beyondSite makes an origin in our own site dearer than our mates, so that they
// share one copy of it too.
func (s *Swarm) beyondSite(at place.Location) place.Location {
	if at.Tier <= s.site {
		at.Cost += place.CostOf(1)
	}
	return at
}

func (p *peer) inOrder() bool { return p.origin != nil && p.origin.InOrder }

// yieldsTo reports whether requests to p are worth cancelling in favour of q. What an
// origin was asked for is on its way, and would cross the border again from a far q.
func (p *peer) yieldsTo(q *peer) bool { return p.origin == nil || q.mate() }

// lot returns the piece whose order of importers holds for this one.
func (s *Swarm) lot(piece int) int { return piece - piece%max(1, s.web.stride) }

// meet ends the wait for mates, if it is time to.
func (s *Swarm) meet() {
	w := &s.web
	if w.stride == 0 || w.open {
		return
	}
	if s.book.Dialling(place.Ally.Cost()) || slices.ContainsFunc(s.peers, func(q *peer) bool { return q.mate() && !q.greeted }) {
		w.mateAt = s.now
	}
	if !s.cfg.Imports || s.now >= min(w.mateAt+meetingQuiet, w.firstAt+maxMeeting) {
		w.open, w.openAt = true, s.now
	}
}

// fillOrigin is fill for an origin. It waits until half the queue is free, so that
// the run is long, and stops at the end of a piece where it can.
func (s *Swarm) fillOrigin(p *peer) (idle bool) {
	run := max(MinRun, p.origin.Run)
	depth := min((2*run+int(p.rate.rate(s.now)*originHorizon.Seconds()))/s.layout.Block, MaxQueue)
	if !s.web.open || len(p.requests) > depth/2 || !s.downLimit.open() {
		return false
	}
	room := depth - len(p.requests)
	if s.downLimit.limited() {
		room = run / s.layout.Block
	}
	for room > 0 {
		part := s.chooseOf(p)
		if part == nil {
			break
		}
		s.entrust(part, p)
		p.origin.next = part.piece + 1
		if part.free <= depth/2 {
			room = max(room, part.free)
		}
		for ; part.free > 0 && room > 0; room-- {
			s.ask(p, part, part.firstFree())
		}
	}
	return len(p.requests) == 0 && (!p.inOrder() || s.starved())
}

func (s *Swarm) chooseOf(p *peer) *partial {
	if !p.inOrder() {
		return s.choose(p)
	}
	// To go back is to download a file again, so that waits for the end of a pass.
	part := s.firstFrom(p, max(0, p.origin.next-1))
	if part == nil && len(p.requests) == 0 {
		p.origin.streaming, p.origin.next = false, 0
		part = s.firstFrom(p, 0)
	}
	p.origin.streaming = p.origin.streaming || part != nil
	return part
}

// firstFrom returns the first piece, from start on, of which p can be asked for a block.
func (s *Swarm) firstFrom(p *peer, start int) *partial {
	if s.ruleApplies() && !s.mayStream(p) {
		return nil
	}
	for piece := start; piece < s.pieces; piece++ {
		if part := s.join(p, piece); part != nil {
			return part
		}
	}
	return nil
}

// inRun returns the piece to ask of an origin in place of best: one as good that
// continues its last run, or else the start of the run that best lies in.
func (s *Swarm) inRun(p *peer, best int) int {
	bestTurn, _ := s.mayFetch(p, best)
	asGood := func(piece int) bool {
		if !s.picker.IsOpen(piece) || !p.has.Has(piece) || s.picker.Rarity(piece) > s.picker.Rarity(best) || s.prefs.class(piece) > s.prefs.class(best) {
			return false
		}
		turn, ok := s.mayFetch(p, piece)
		return ok && turn <= bestTurn
	}
	if p.origin.next > 0 && asGood(p.origin.next) {
		return p.origin.next
	}
	for best > s.lot(best) && asGood(best-1) {
		best--
	}
	return best
}

// mayStream is the rule for an origin that sends only whole files. A host that is
// reading one takes all that passes. To begin is a last resort, and one host does it
// for all its neighbours, near or far: the first in line once nothing arrives or is
// claimed, and after each lagAfter the next.
func (s *Swarm) mayStream(source *peer) bool {
	if source.origin.streaming {
		return true
	}
	var wait time.Duration
	for _, q := range s.peers {
		if q.origin != nil || q.closed {
			continue
		}
		if wait = max(wait, streamAfter); !q.believed() || q.lagging {
			continue
		}
		if slices.ContainsFunc(q.claims, func(c claim) bool { return c.standing && !c.overdue }) {
			return false
		}
		if q.rank.before(s.imports.rank, 0) {
			wait += lagAfter
		}
	}
	return s.now-max(s.progressAt, source.usedAt) >= wait
}

// reserve leaves the rest of a stride to the mate that has claimed a piece of it.
func (s *Swarm) reserve(piece int) {
	if s.web.stride > 0 {
		s.web.claimedAt[piece/s.web.stride] = s.now
	}
}

// originTurns is turnsPassed while there is an origin.
func (s *Swarm) originTurns(piece int) int {
	since := max(s.imports.openedAt[piece], s.web.openAt, s.web.claimedAt[piece/s.web.stride])
	return s.turnsIn((s.now - since) / originTurn)
}
