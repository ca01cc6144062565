package swarm

import (
	"hither/internal/core/swarm/blame"
	"hither/internal/core/swarm/haves"
	"hither/internal/core/swarm/protocol"
)

// load tells every part of the content, and starts to work with the peers that were gathered before.
func (s *Swarm) load(e Loaded) {
	s.private = e.Private
	s.inventory.Load(e.Layout, e.Have, e.Skip)
	s.requests.StartWaiting(s.now)
	s.haves.Load()
	s.imports.Load(s.now)
	s.gates.Invalidate()
	s.slots.Invalidate()
	for _, p := range s.peers {
		s.haves.Flush(s.now, &p.haves)
		s.gates.TellPieces(&p.gate)
		s.closeFor(s.download.Count(s.now, &p.download), p)
	}
	if s.inventory.Complete() {
		s.out.Add(protocol.Complete)
	}
}

// checked takes the result of a piece's hash check.
func (s *Swarm) checked(e Checked) {
	part := s.requests.Partial(e.Piece)
	if !e.Good {
		s.requests.Failed(part)
		s.expel(s.blame.Failed(e.Piece, part.Senders(), e.Sums))
		s.imports.OwnClaims.Release(e.Piece)
		return
	}
	imported := s.requests.Verified(part, &s.self)
	s.expel(s.blame.Passed(e.Piece, part.LastSender(), e.Sums))
	wasMissing := s.inventory.Store(e.Piece, part.LastSender().At.Tier)
	claimed := s.imports.Fetched(s.now, e.Piece)
	s.haves.Announce(s.now, haves.News{Piece: e.Piece, Imported: imported, SlowUplink: s.slots.SlowUplink(), Claimed: claimed})
	if !wasMissing {
		return
	}
	for _, p := range s.peers {
		if reason := s.download.Stored(s.now, &p.download, e.Piece); reason != "" {
			s.closeFor(reason, p)
		}
	}
	if s.inventory.Complete() {
		s.finish()
	}
}

// expel closes the peers that have been convicted of sending bad data, and never dials them again. It goes by
// their IDs, because a culprit may have reconnected since it sent the data.
func (s *Swarm) expel(culprits []*protocol.Peer) {
	for _, culprit := range culprits {
		if !culprit.IsOrigin() {
			s.book.Ban(culprit.Listens)
		}
		for _, p := range s.peers {
			if p.ID == culprit.ID {
				s.closeFor(blame.Reason(&p.Peer), p)
			}
		}
	}
}

// reselect changes which pieces we want, and keeps every link that is still of use.
func (s *Swarm) reselect(e Selected) {
	wasComplete := s.inventory.Complete()
	spans, grew := s.download.Select(s.now, e.Want, e.Skip)
	if len(spans) == 0 {
		return
	}
	s.gates.TellSkips(spans)
	s.gates.Invalidate()
	if grew {
		s.imports.SelectionGrew(s.now)
	}
	if wasComplete && !s.inventory.Complete() {
		s.resume()
	}
	s.reconsiderAll()
	if !wasComplete && s.inventory.Complete() {
		s.finish()
	}
	if grew {
		s.dialer.RecallSeeds()
		s.dial()
	}
}

// reconsiderAll updates our interest in every peer, and closes those that are of no more use.
func (s *Swarm) reconsiderAll() {
	for _, p := range s.peers {
		s.closeFor(s.download.Reconsider(s.now, &p.download), p)
	}
}

// finish tells the parts and the driver that we now have every piece that we want.
func (s *Swarm) finish() {
	s.gates.ReviewReferrals()
	s.slots.UpdateAll()
	s.out.Add(protocol.Complete)
}

// resume tells the parts and the driver that we lack a piece again. Every wait starts now, since the time
// that we spent complete was no stall.
func (s *Swarm) resume() {
	s.requests.StartWaiting(s.now)
	s.imports.Resume(s.now)
	s.slots.UpdateAll()
	for _, p := range s.peers {
		s.sender.Serve(s.now, &p.upload) // The quota no longer holds back its requests.
	}
	s.out.Add(protocol.Incomplete)
	s.out.Add(protocol.FindPeers)
}
