package swarm

import (
	"cmp"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/choke"
)

// This file keeps us from asking a peer for what a cheaper one holds, for as
// long as the cheaper one delivers.

const (
	// lagAfter is how long a cheaper peer may keep us waiting before it is judged.
	lagAfter = 3 * time.Second
	// A seed that has yet to unchoke us gets firstUnchoke. It can spare the border
	// a whole copy, and some clients unchoke only once in ten seconds.
	firstUnchoke = 12 * time.Second
	// forgiveAfter is how long a lagging peer must owe us nothing to be relied on again.
	forgiveAfter = 10 * time.Second
	// redeem is how much better it must do than what condemned it, so that the
	// verdict does not flap.
	redeem = 1.25
)

// A level is the peers of one cost.
type level struct {
	cost   place.Cost
	peers  int
	hidden bitset.Set // what cheaper peers hold, unless they lag
	gauge  gauge

	// As of the last review: what this level and the cheaper ones deliver, and what
	// the best of the costlier ones could.
	near, far float64
}

func (s *Swarm) joinLevel(p *peer) {
	im := &s.imports
	if !im.met {
		im.met, im.settledAt = true, s.now+settleTime
	}
	i, found := slices.BinarySearchFunc(im.levels, p.at.Cost, func(l *level, c place.Cost) int { return cmp.Compare(l.cost, c) })
	if !found {
		im.levels = slices.Insert(im.levels, i, &level{cost: p.at.Cost, hidden: bitset.New(s.pieces)})
		s.rehide()
	}
	p.level = im.levels[i]
	p.level.peers++
	p.level.gauge.add(s.now, len(p.requests), 0)
}

func (s *Swarm) leaveLevel(p *peer) {
	p.level.gauge.add(s.now, -len(p.requests), 0)
	if p.level.peers--; p.level.peers == 0 {
		s.imports.levels = slices.DeleteFunc(s.imports.levels, func(l *level) bool { return l == p.level })
	}
	if p.wanted > 0 {
		s.rehide()
	}
}

// heldBy notes that p holds a piece that we lack.
func (s *Swarm) heldBy(p *peer, piece int) {
	if !s.cfg.Imports {
		return
	}
	if !s.imports.offered.Has(piece) {
		s.imports.offered.Add(piece)
		s.reopen(piece)
	}
	if p.lagging {
		return
	}
	for _, l := range s.imports.levels {
		if l.cost > p.at.Cost && !l.hidden.Has(piece) {
			s.gates.servedAt = s.now
			l.hidden.Add(piece)
			s.reopen(piece) // it has crossed one border, and the next may remain
		}
	}
	if part := s.partialOf(piece); part != nil && part.costliest > p.at.Cost && !p.choking && s.ruleApplies() {
		s.abandon(part, func(source *peer) bool { return source.at.Cost > p.at.Cost && !s.spares(source) && source.yieldsTo(p) })
	}
}

// rehide computes every level's hidden pieces from scratch.
func (s *Swarm) rehide() {
	if !s.cfg.Imports || s.complete() {
		return
	}
	for _, l := range s.imports.levels {
		hidden := bitset.New(s.pieces)
		for _, p := range s.peers {
			if p.counted && !p.lagging && p.at.Cost < l.cost {
				hidden.Union(p.has)
			}
		}
		for piece := range l.hidden.Without(hidden) {
			s.reopen(piece)
		}
		l.hidden = hidden
	}
}

// setLagging reports whether it changed anything, in which case call rehide.
func (s *Swarm) setLagging(p *peer, lagging bool) bool {
	if p.lagging == lagging {
		return false
	}
	if p.lagging = lagging; lagging && !p.gave {
		s.dishonourAll(p)
	}
	return true
}

// findLaggards judges every peer that hides pieces from a costlier one.
func (s *Swarm) findLaggards() {
	levels := s.imports.levels
	far := 0.0
	for _, l := range slices.Backward(levels) {
		l.near, l.far, far = 0, far, max(far, l.gauge.rate())
	}
	for _, p := range s.peers {
		if p.gave && p.counted {
			p.level.near += p.rate.rate(s.now)
		}
	}
	for i := 1; i < len(levels); i++ {
		levels[i].near += levels[i-1].near
	}
	changed := false
	for _, p := range s.peers {
		if (p.wanted > 0 || p.lagging) && p.counted && p.level != levels[len(levels)-1] {
			changed = s.setLagging(p, s.lags(p, p.level.near, p.level.far)) || changed
		}
	}
	if changed {
		s.rehide()
	}
}

// rations reports whether p may be choking us only because it is crowded.
func (s *Swarm) rations(p *peer) bool {
	return p.cooperates && !s.outside(p) && s.home.cooperating > fewMates
}

// longPatience is how long a piece may take to reach us in a large site: an
// import, and then a wait for a slot or two.
func (s *Swarm) longPatience() time.Duration { return s.patience() + 2*choke.Round }

// lags reports whether we should stop waiting for p. One slow peer is no reason
// to import while the others near us keep us busy, so it is their sum that is
// compared with what far peers can do.
func (s *Swarm) lags(p *peer, near, far float64) bool {
	waited, slowdown := s.now-p.waitingFrom, s.cfg.MaxSlowdown
	switch {
	case p.mute: // to choke us does not clear it
		return true
	case p.choking && p.wanted > 0:
		if p.seed && !p.everOpen {
			return p.lagging || waited >= firstUnchoke
		}
		if s.rations(p) {
			return min(waited, s.now-s.progressAt) >= s.longPatience()
		}
		return p.lagging || waited >= lagAfter
	case p.choking:
		return p.lagging
	case p.lagging:
		delivers := p.gave && s.now-p.usedAt < lagAfter && (slowdown == 0 || near*slowdown >= redeem*far)
		return !delivers && (len(p.requests) > 0 || waited < forgiveAfter)
	}
	return len(p.requests) > 0 && waited >= lagAfter && slowdown > 0 && near*slowdown < far
}
