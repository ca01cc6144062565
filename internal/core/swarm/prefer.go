package swarm

import (
	"slices"

	"hither/internal/base/bitset"
)

// This file lets the user's wishes come before rarity. The import rule still holds
// for every piece, and bounds each wait as it does for any other.

type preferences struct {
	urgent  []int
	classes []bitset.Set // of pieces, the most wanted first; empty if all are alike
	scratch bitset.Set
}

func (s *Swarm) prefer(e Preferred) {
	s.prefs = preferences{urgent: e.Urgent}
	if e.High != nil || e.Low != nil {
		high, notLow := bitset.New(s.pieces), bitset.Full(s.pieces)
		high.Union(e.High)
		for piece := range e.Low.All() {
			notLow.Remove(piece)
		}
		s.prefs.classes, s.prefs.scratch = []bitset.Set{high, notLow}, bitset.New(s.pieces)
	}
	s.fromAny(slices.Clone(s.sources), func(p *peer) { s.fill(p) })
}

// urgent returns the first urgent piece of which p can be asked for a block, or nil.
func (s *Swarm) urgent(p *peer) *partial {
	for _, piece := range s.prefs.urgent {
		if part := s.join(p, piece); part != nil {
			return part
		}
	}
	return nil
}

// join returns a piece, which it starts if need be, if p can be asked for a block of it.
func (s *Swarm) join(p *peer, piece int) *partial {
	part := s.partialOf(piece)
	joinable := part != nil && part.free > 0 && (part.owner == p || part.asked == 0 || !s.blame.suspects(piece))
	if !joinable && !s.picker.IsOpen(piece) || !p.offers(piece) {
		return nil
	}
	if _, ok := s.mayFetch(p, piece); !ok {
		return nil
	}
	if joinable {
		return part
	}
	return s.start(piece)
}

// class is lower for a piece that is wanted more.
func (prefs *preferences) class(piece int) int {
	for i, class := range prefs.classes {
		if class.Has(piece) {
			return i
		}
	}
	return len(prefs.classes)
}

// mostWanted returns the rarest piece of the first class in which p has one for us, or -1.
func (s *Swarm) mostWanted(p *peer) int {
	for _, class := range s.prefs.classes {
		for i := range class {
			s.prefs.scratch[i] = class[i] & p.has[i]
		}
		if piece := s.rarestOf(p, s.prefs.scratch); piece >= 0 {
			return piece
		}
	}
	return s.rarestOf(p, p.has)
}
