package swarm

import (
	"maps"
	"slices"
	"time"

	"hither/internal/base/bitset"
)

// A selection is the pieces that the user wants. A piece that is skipped and not held
// is in Swarm.done, and the picker counts no holder of it.
type selection struct {
	skipped bitset.Set // held or not; nil while there is none
	skips   int        // how many that is
	wanted  int64      // the content of the other pieces
}

func (c *selection) selective() bool { return c.skips > 0 }

// Wanted returns the content of the pieces that are not skipped, whether we have them or not.
func (s *Swarm) Wanted() int64 { return s.selection.wanted }

// Skips reports whether a piece is neither held nor wanted.
func (s *Swarm) Skips(piece int) bool { return s.selection.skipped.Has(piece) && !s.have.Has(piece) }

// reselect changes which pieces we want, and keeps every link that is still of use.
func (s *Swarm) reselect(e Selected) {
	wasComplete, grew := s.complete(), false
	changed := map[int]bool{} // by span
	for _, piece := range e.Skip {
		if piece >= 0 && piece < s.pieces && !s.selection.skipped.Has(piece) {
			s.skip(piece)
			changed[piece/MaxSpan] = true
		}
	}
	for _, piece := range e.Want {
		if s.selection.skipped.Has(piece) {
			grew = grew || !s.have.Has(piece)
			s.want(piece)
			changed[piece/MaxSpan] = true
		}
	}
	if len(changed) == 0 {
		return
	}
	for _, span := range slices.Sorted(maps.Keys(changed)) {
		s.tellBriefed([]Message{spanOf(Skips, s.selection.skipped, span)})
	}
	s.gates.stale = s.cfg.Imports
	if grew {
		s.awaitMates()
	}
	if wasComplete && !s.complete() {
		s.resume()
	}
	for _, p := range s.peers {
		if !p.closed {
			s.reconsider(p)
		}
	}
	if !wasComplete && s.complete() {
		s.finish()
	}
	if grew {
		s.calmUntil = 0
		s.book.RecallSeeds()
		s.dial()
	}
}

// awaitMates holds back imports for a moment after the selection has grown. Our mates may be
// making the same change, and their turns count only once we have heard of it.
func (s *Swarm) awaitMates() {
	s.imports.settledAt = s.now + settleTime
	if slices.ContainsFunc(s.peers, func(p *peer) bool { return p.cooperates && p.mate() }) {
		s.imports.heldUntil = s.now + s.turn()
	}
}

func (s *Swarm) skip(piece int) {
	size := int64(s.layout.filled(piece))
	s.selection.skipped.Add(piece)
	s.selection.skips++
	s.selection.wanted -= size
	if s.have.Has(piece) {
		return
	}
	switch part := s.partialOf(piece); {
	case part == nil:
		s.picker.Close(piece)
	case part.missing == 0: // It is being verified, and stays a partial until it is Checked.
		s.totals.Pending -= size
	default:
		s.abandon(part, func(*peer) bool { return true })
		s.discard(part)
		s.end(part)
	}
	s.done.Add(piece)
	s.missing--
	s.totals.Skipped += size
	for _, p := range s.peers {
		if p.closed || !p.has.Has(piece) {
			continue
		}
		p.wanted--
		p.disallow(piece)
		if !p.seed {
			s.picker.Count(piece, s.near(p), -1)
		}
	}
}

func (s *Swarm) want(piece int) {
	size := int64(s.layout.filled(piece))
	s.selection.skipped.Remove(piece)
	s.selection.skips--
	s.selection.wanted += size
	if s.have.Has(piece) {
		return
	}
	s.makeRoomToFetch()
	s.done.Remove(piece)
	s.missing++
	s.totals.Skipped -= size
	if s.partialOf(piece) == nil {
		s.picker.Open(piece)
	} else {
		s.totals.Pending += size
	}
	// Nobody kept the levels up to date for a piece that we did not want.
	for _, l := range s.imports.levels {
		l.hidden.Remove(piece)
	}
	s.reopen(piece)
	for _, p := range s.peers {
		if !p.closed && p.has.Has(piece) {
			s.count(p, piece)
		}
	}
}

// makeRoomToFetch allocates what only a swarm that lacks a piece needs.
func (s *Swarm) makeRoomToFetch() {
	if s.byPiece != nil {
		return
	}
	s.byPiece = make([]*partial, s.pieces)
	if s.cfg.Imports {
		s.imports.openedAt = make([]time.Duration, s.pieces)
	}
}

// finish acts on having every piece that we want.
func (s *Swarm) finish() {
	s.gates.stale = s.gates.stale || s.election.seeking
	for _, p := range s.peers {
		s.invite(p)
	}
	s.act(Action{Op: Complete})
}

// resume acts on lacking a piece again. Every wait starts now, since the time that we
// spent complete was no stall.
func (s *Swarm) resume() {
	s.progressAt, s.imports.freeAt, s.gates.servedAt = s.now, s.now, s.now
	for _, p := range s.peers {
		s.invite(p)
		s.upload(p) // The quota no longer holds its requests back.
	}
	s.act(Action{Op: Incomplete})
	s.act(Action{Op: Seek})
}
