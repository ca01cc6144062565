package imports

import "time"

const (
	// A turn lasts as long as a claim may take to reach a mate. Claims queue behind blocks, so the
	// latency of a block measures that. A turn is turnLatencies times the average, because on a link
	// that drops packets the slowest blocks take several times as long.
	turnLatencies = 4
	// MinTurn is the shortest turn. It is longer than a tick, since mates act only on their ticks.
	MinTurn = 150 * time.Millisecond
	// MaxTurn is the longest turn, so that a mate which never imports delays a piece only briefly.
	MaxTurn = 3 * time.Second
	// fullTurns is how many mates at the front of the line get a whole turn each. The rest are seldom
	// needed. They get a quarter of a turn, which keeps the wait short in a large site.
	fullTurns = 3
)

// Turns is the fourth condition of the rule. For each piece, the mates that could import it stand in
// a line, whose order package rank gives. The first in line may import at once, and each turn that
// passes admits the next. The others need their turns because the first may be choked or gone.
type Turns struct {
	*facts
	origins *Origins
	// startedAt holds, for each piece, when its turns began. It is nil until a piece is missing, since
	// a daemon has thousands of seeds.
	startedAt []time.Duration
}

func (t *Turns) allocate() {
	if t.startedAt == nil && t.Enabled {
		t.startedAt = make([]time.Duration, t.Inventory.Pieces())
	}
}

// Restart begins the turns at a piece anew. Call it at a moment when all mates learn together that
// the piece can be imported, so that they count its turns from about the same time.
func (t *Turns) Restart(now time.Duration, piece int) {
	if t.startedAt != nil {
		t.startedAt[piece] = now
	}
}

// verdict says whether every mate before us in line has had its turn to import a piece from a source.
func (t *Turns) verdict(now time.Duration, from *Peer, piece int) Verdict {
	passed, strideStart := t.passed(now, piece), t.origins.StrideStart(piece)
	ahead := 0
	for _, p := range t.peers {
		if !t.inLine(now, p, from, piece) || !t.isAhead(p, strideStart) {
			continue
		}
		ahead++
		if ahead > passed || t.claimMayBeDelayed(now, p, piece) {
			return Verdict{Obstacle: NotOurTurn}
		}
	}
	return Verdict{Turn: ahead}
}

// inLine reports whether we leave a peer its turn to import a piece from a source.
func (t *Turns) inLine(now time.Duration, p, from *Peer, piece int) bool {
	return p.IsMate() && p.At.Cost < from.At.Cost && p.reliable() && !p.Closed && !p.holdings.IsSeed() &&
		now >= p.passedOverUntil && t.Gates.HasTurn(p.gate, piece)
}

// claimMayBeDelayed reports whether a mate's claim on a piece may be stuck behind blocks that the mate
// is late with. Its turn then lasts until it catches up, or until MaxTurn after the turns began.
//
// The ordinary length of a turn does not cover this case. Our average latency is lowest while other
// peers serve us, and the mates that import the most have the fullest uplinks. A mate that has never
// been prompt gets no extra time, or it would hold up every piece for which it is first in line.
func (t *Turns) claimMayBeDelayed(now time.Duration, mate *Peer, piece int) bool {
	queue := &mate.source.Queue
	late := queue.Len() > 0 && now-queue.Requests()[0].SentAt >= MinTurn
	return late && mate.source.Delivered() && queue.Fastest < MinTurn && now-t.startedAt[piece] < MaxTurn
}

// passed returns how many mates have had their turn at a piece.
func (t *Turns) passed(now time.Duration, piece int) int {
	if t.Self.ColdPull {
		return 0 // There, time alone ends no turn: see PassOverIdleMembers.
	}
	elapsed := now - t.startedAt[piece]
	if t.origins.count > 0 {
		elapsed = min(elapsed, now-t.origins.turnsStart(piece)) / OriginTurnFactor
	}
	quarters := int(4 * elapsed / t.length())
	return max(min(quarters/4, fullTurns), quarters-3*fullTurns)
}

// length returns how long a whole turn lasts.
func (t *Turns) length() time.Duration {
	return t.Progress.Latency().Times(turnLatencies, MinTurn, MaxTurn)
}
