package download

import (
	"cmp"
	"slices"
	"time"

	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
	"hither/internal/core/swarm/requests"
	"hither/internal/core/swarm/source"
)

const (
	// LateAfter is the least time after which a block that one peer owes is asked of an idle peer too.
	// The time is four times the idle peer's latency, if that is longer. For a far peer it is doubled,
	// which is enough for TCP to recover from a few losses in a row before the block crosses a border.
	LateAfter = 2 * time.Second
	// endGameLateAfter is the least such time once every missing piece is started.
	endGameLateAfter = 50 * time.Millisecond

	// originHorizon is how much of its measured rate an origin is asked for, on top of two runs.
	originHorizon = time.Second
)

// The scheduler keeps each peer's queue of requests as full as the peer can use.
type scheduler struct {
	*Config
	chooser chooser
	// active holds every peer that serves us, and those that have stopped doing so since the last tick.
	active []*Peer
	bids   []bid // This is scratch space for arrived.
}

func (sc *scheduler) tick(now time.Duration) {
	sc.active = slices.DeleteFunc(sc.active, func(p *Peer) bool {
		p.active = p.source.Serves()
		return !p.active
	})
	rate.VisitFairly(sc.Rand, sc.active, func(p *Peer) {
		if sc.Self.ColdPull {
			sc.rescueUrgentPieces(now, p)
		}
		if sc.fill(now, p) {
			sc.askForLateBlocks(now, p)
		}
	})
}

func (sc *scheduler) fillAll(now time.Duration) {
	rate.VisitFairly(sc.Rand, sc.active, func(p *Peer) { sc.fill(now, p) })
}

// fill tops up a peer's queue of requests. It reports whether the peer is left idle even though it holds
// pieces that we could ask it for.
func (sc *scheduler) fill(now time.Duration, p *Peer) (idle bool) {
	s, queue := p.source, &p.source.Queue
	if !s.Serves() {
		return false
	}
	if !p.active {
		p.active, sc.active = true, append(sc.active, p)
	}
	if s.Paused(now) || queue.NearlyFull() {
		return false
	}
	if queue.Len() == 0 && s.Order == source.AnyOrder && !p.holdings.Set().HasAnyOutside(sc.Inventory.Done(), sc.Rule.HeldNearer(now, p.rule)) {
		return false // Cheaper peers hold every missing piece that this one has.
	}
	if sc.Self.ColdPull && s.Order == source.AnyOrder {
		return sc.fillWindow(now, p)
	}
	if p.IsOrigin() {
		return sc.fillOrigin(now, p)
	}
	depth := sc.depth(now, p)
	queue.SetDepth(depth)
	if queue.NearlyFull() {
		return false
	}
	for sc.hasRoom(p, depth) {
		part := sc.chooser.choose(now, p)
		if part == nil {
			break
		}
		sc.assign(now, part, p)
		for part.Free() > 0 && sc.hasRoom(p, depth) {
			sc.Requests.Ask(now, s, part, part.FirstFree())
		}
	}
	return queue.Len() == 0
}

// fillOrigin is the part of fill for an origin. It waits until half the queue is free, so that each run
// is long, and it ends a run at the end of a piece where it can.
func (sc *scheduler) fillOrigin(now time.Duration, p *Peer) (idle bool) {
	queue, limit, blockSize := &p.source.Queue, &sc.Requests.Limit, sc.Inventory.Layout.Block
	run := max(p.runBytes, blockSize) // The blocks of a large simulation are longer than a run.
	depth := min((2*run+int(queue.Rate.Rate(now)*originHorizon.Seconds()))/blockSize, protocol.MaxQueue)
	if !sc.Rule.Origins.Usable() || queue.Len() > depth/2 || !limit.Open() {
		return false
	}
	room := depth - queue.Len()
	if limit.Limited() {
		room = run / blockSize
	}
	for room > 0 {
		part := sc.chooser.chooseForOrigin(now, p)
		if part == nil {
			break
		}
		sc.assign(now, part, p)
		p.nextPiece = part.Piece + 1
		if part.Free() <= depth/2 {
			room = max(room, part.Free())
		}
		for ; part.Free() > 0 && room > 0; room-- {
			sc.Requests.Ask(now, p.source, part, part.FirstFree())
		}
	}
	// An origin that sends only whole files is asked for late blocks only when nothing else arrives.
	return queue.Len() == 0 && (p.source.Order == source.AnyOrder || sc.Requests.Starved(now))
}

func (sc *scheduler) depth(now time.Duration, p *Peer) int {
	return p.source.Queue.Depth(now, p.Cooperates(), sc.Requests.Latency(), sc.Inventory.Layout.Block)
}

func (sc *scheduler) hasRoom(p *Peer, depth int) bool {
	return p.source.Queue.Len() < depth && sc.Requests.Limit.Open()
}

// assign makes a peer the owner of a piece, and claims the piece if that is an import.
func (sc *scheduler) assign(now time.Duration, part *requests.Partial, p *Peer) {
	if part.Owner != p.source && sc.Blame.NeedsOneSender(part.Piece) {
		sc.Requests.Discard(part)
	}
	part.Owner = p.source
	sc.Rule.OwnClaims.Claim(now, p.rule, part.Piece)
}

// keepWithSender asks for the next block of a piece that needs one sender, even if a rate limit or the
// window has no room. With no request out, another peer would take the piece and start it again, for ever.
func (sc *scheduler) keepWithSender(now time.Duration, p *Peer, part *requests.Partial) {
	if sc.Blame.NeedsOneSender(part.Piece) && part.Outstanding() == 0 && part.Free() > 0 && p.source.Offers(part.Piece) {
		sc.Requests.Ask(now, p.source, part, part.FirstFree())
	}
}

// abandon cancels the requests for a piece at the sources that match. If that leaves the piece
// unfinished with no request at all, it also releases our claim.
func (sc *scheduler) abandon(now time.Duration, part *requests.Partial, match func(*source.Source) bool) {
	sc.Requests.CancelPiece(now, part, match)
	if part.Outstanding() == 0 && part.Missing() > 0 {
		sc.Rule.OwnClaims.Release(part.Piece)
	}
}

func everySource(*source.Source) bool { return true }

// askForLateBlocks asks an idle peer for blocks that other peers are late with.
func (sc *scheduler) askForLateBlocks(now time.Duration, p *Peer) {
	depth := sc.depth(now, p)
	for _, part := range sc.Requests.Partials() {
		if part.Outstanding() == 0 || !p.source.Offers(part.Piece) || !sc.Rule.MayFetch(now, p.rule, part.Piece).Allowed() {
			continue
		}
		late := sc.lateAfter(p, part.Piece)
		if sc.Blame.NeedsOneSender(part.Piece) { // The piece cannot be shared, so it changes owner.
			if now-part.Owner.SilentSince() >= late {
				part.Owner.Pause(now + requests.TimeoutPause)
				sc.abandon(now, part, everySource)
				sc.fill(now, p)
				return
			}
			continue
		}
		// The other peer works from the front of the piece, so this one starts at the back.
		for i := part.Blocks() - 1; i >= 0 && sc.hasRoom(p, depth); i-- {
			if part.Late(now, i, late) {
				sc.Rule.OwnClaims.Claim(now, p.rule, part.Piece)
				sc.Requests.Ask(now, p.source, part, i)
			}
		}
	}
}

// lateAfter returns how long a block of a piece must be outstanding elsewhere before an idle peer is
// asked for it too.
func (sc *scheduler) lateAfter(idle *Peer, piece int) time.Duration {
	queue := &idle.source.Queue
	latency := cmp.Or(queue.Latency, sc.Requests.Latency())
	switch {
	case sc.Rule.Enabled && sc.Self.IsFar(idle.Peer):
		return 2 * latency.Times(4, LateAfter, requests.Timeout)
	case sc.Inventory.Picker.Len() == 0 && !sc.Blame.Suspect(piece):
		return cmp.Or(rate.Average(queue.Fastest), latency).Times(2, endGameLateAfter, requests.Timeout)
	}
	return latency.Times(4, LateAfter, requests.Timeout)
}
