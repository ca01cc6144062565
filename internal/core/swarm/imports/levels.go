package imports

import (
	"cmp"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/rate"
)

const (
	// LagAfter is how long a cheaper peer may keep us waiting before it can count as lagging.
	LagAfter = 3 * time.Second
	// firstUnchokeWait replaces LagAfter for a seed that has never unchoked us. Such a seed can spare the
	// border a whole copy, and some clients unchoke only once in ten seconds.
	firstUnchokeWait = 12 * time.Second
	// forgiveAfter is how long a lagging peer must owe us nothing before we rely on it again.
	forgiveAfter = 10 * time.Second
	// For a lagging peer to recover, the near peers must be recoveryMargin times as fast as the slowest rate that
	// MaxSlowdown allows. The margin keeps the verdict from flapping.
	recoveryMargin = 1.25
	// trickleFactor is how many times faster other sources must be for a member to count as trickling.
	trickleFactor = 4
)

// Levels is the first condition of the rule: we do not ask a peer for a piece that a cheaper peer
// holds, for as long as the cheaper one delivers. A peer that does not deliver is called lagging.
//
// The counted peers are grouped into levels by cost, so that the condition is one test of a bit.
type Levels struct {
	*facts
	turns  *Turns
	claims *Claims

	levels  []*level   // The cheapest comes first. None is empty.
	offered bitset.Set // Some peer has at some time said that it holds these pieces.
	nothing bitset.Set // This is an empty set with room for every piece.
}

// A level is the peers of one cost.
type level struct {
	cost  place.Cost
	peers int
	// heldNearer holds the pieces of the cheaper peers that are not lagging. It is kept up to date
	// only for missing pieces.
	heldNearer bitset.Set
	capacity   rate.Gauge

	// These rates date from the last review. The first is what this level and the cheaper ones
	// deliver together. The second is what the best of the costlier levels could deliver.
	nearRate, farRate float64
}

func (l *Levels) join(now time.Duration, p *Peer) {
	i, found := slices.BinarySearchFunc(l.levels, p.At.Cost, func(lv *level, c place.Cost) int { return cmp.Compare(lv.cost, c) })
	if !found {
		l.levels = slices.Insert(l.levels, i, &level{cost: p.At.Cost, heldNearer: bitset.New(l.Inventory.Pieces())})
		l.rebuild(now)
	}
	p.level = l.levels[i]
	p.level.peers++
	p.source.Queue.JoinGroup(now, &p.level.capacity)
}

func (l *Levels) leave(now time.Duration, p *Peer) {
	p.source.Queue.LeaveGroup(now)
	p.level.peers--
	if p.level.peers == 0 {
		l.levels = slices.DeleteFunc(l.levels, func(lv *level) bool { return lv == p.level })
	}
	if p.holdings.Wanted() > 0 {
		l.rebuild(now)
	}
}

// addHolder records that a peer holds a missing piece. It reports whether the piece has thereby
// come nearer to us than it was.
func (l *Levels) addHolder(now time.Duration, p *Peer, piece int) (cameNearer bool) {
	if !l.offered.Has(piece) {
		l.offered.Add(piece)
		l.turns.Restart(now, piece)
	}
	if p.lagging {
		return false
	}
	for _, lv := range l.levels {
		if lv.cost > p.At.Cost && !lv.heldNearer.Has(piece) {
			lv.heldNearer.Add(piece)
			l.turns.Restart(now, piece) // The piece has crossed one border, and another may remain.
			cameNearer = true
		}
	}
	return cameNearer
}

// forgetHolders clears what the levels say of a piece. They were not kept up to date for it while
// it was skipped.
func (l *Levels) forgetHolders(piece int) {
	for _, lv := range l.levels {
		lv.heldNearer.Remove(piece)
	}
}

// rebuild computes every level's heldNearer from scratch. Turns start again at each piece that is no
// longer held nearer.
func (l *Levels) rebuild(now time.Duration) {
	if !l.Enabled || l.Inventory.Complete() {
		return
	}
	for _, lv := range l.levels {
		held := bitset.New(l.Inventory.Pieces())
		for _, p := range l.peers {
			if p.holdings.Counted() && !p.lagging && p.At.Cost < lv.cost {
				held.Union(p.holdings.Set())
			}
		}
		for piece := range lv.heldNearer.Without(held) {
			l.turns.Restart(now, piece)
		}
		lv.heldNearer = held
	}
}

// backlog returns how many missing pieces are held by peers that are cheaper than our costliest. There
// must be a level.
func (l *Levels) backlog() int {
	return l.levels[len(l.levels)-1].heldNearer.CountWithout(l.Inventory.Done())
}

// FirstUnchoke gives a fresh start to a peer that has just unchoked us for the first time.
func (l *Levels) FirstUnchoke(now time.Duration, p *Peer) {
	if p.lagging {
		p.lagging = false
		l.rebuild(now)
	}
}

// findLagging judges every peer that could keep us from asking a costlier one.
func (l *Levels) findLagging(now time.Duration) {
	l.measure(now)
	changed := false
	for _, p := range l.peers {
		judged := (p.holdings.Wanted() > 0 || p.lagging) && p.holdings.Counted() && p.level != l.levels[len(l.levels)-1]
		if !judged || l.lags(now, p) == p.lagging {
			continue
		}
		p.lagging, changed = !p.lagging, true
		if p.lagging && !p.source.Delivered() {
			l.claims.stopHonouringAll(now, p)
		}
	}
	if changed {
		l.rebuild(now)
	}
}

// measure updates each level's nearRate and farRate.
func (l *Levels) measure(now time.Duration) {
	best := 0.0
	for _, lv := range slices.Backward(l.levels) {
		lv.nearRate, lv.farRate = 0, best
		best = max(best, lv.capacity.Rate())
	}
	for _, p := range l.peers {
		if p.source.Delivered() && p.holdings.Counted() {
			p.level.nearRate += p.source.Queue.Rate.Rate(now)
		}
	}
	for i := 1; i < len(l.levels); i++ {
		l.levels[i].nearRate += l.levels[i-1].nearRate
	}
}

// lags reports whether a peer counts as lagging from now on. The bar for recovering is higher than for
// not lagging in the first place.
//
// One slow peer is no reason to import while the other near peers keep us busy. So it is the sum of
// their rates that is compared with what far peers could do.
func (l *Levels) lags(now time.Duration, p *Peer) bool {
	s, near, far := p.source, p.level.nearRate, p.level.farRate
	waited := now - s.WaitingSince()
	switch {
	case s.Silent():
		return true
	case s.Choking() && p.holdings.Wanted() > 0:
		return l.chokesTooLong(now, p, waited)
	case s.Choking():
		return p.lagging
	case l.Self.ColdPull && l.trickles(now, p):
		return true
	case p.lagging:
		fastEnough := l.MaxSlowdown == 0 || near*l.MaxSlowdown >= recoveryMargin*far
		delivers := s.Delivered() && now-p.LastDataAt < LagAfter && fastEnough
		return !delivers && (s.Queue.Len() > 0 || waited < forgiveAfter)
	}
	return s.Queue.Len() > 0 && waited >= LagAfter && l.MaxSlowdown > 0 && near*l.MaxSlowdown < far
}

// trickles reports whether a member takes so long over one piece that it is as good as silent to a
// reader. Other sources must be far faster, or else it is our own downlink that is full.
func (l *Levels) trickles(now time.Duration, p *Peer) bool {
	queue := &p.source.Queue
	// A member is asked for only a few blocks at a time, so a trickle also shows in how long one takes.
	keepsUsWaiting := now-p.source.WaitingSince() >= LagAfter || queue.Latest >= LagAfter/2
	slow := queue.Len() > 0 && keepsUsWaiting && queue.Rate.Rate(now)*LagAfter.Seconds() < float64(l.Inventory.Layout.PieceLength)
	return slow && (queue.Latency > trickleFactor*l.Progress.Latency() || p.level.farRate > trickleFactor*p.level.nearRate)
}

// chokesTooLong is the part of lags for a peer that holds a missing piece and chokes us.
func (l *Levels) chokesTooLong(now time.Duration, p *Peer, waited time.Duration) bool {
	switch {
	case p.holdings.IsSeed() && p.source.NeverUnchoked():
		return p.lagging || waited >= firstUnchokeWait
	case p.Cooperates() && !l.Self.IsFar(p.Peer) && l.Gates.Home().Cooperating() > gates.FewMates:
		// In a site this large, an honest mate may have to serve us in turn with many others.
		return min(waited, now-l.Progress.LastBlockAt()) >= l.claims.LongPatience()
	}
	return p.lagging || waited >= LagAfter
}
