package imports

import (
	"time"

	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/source"
)

const (
	// A host needs spare capacity if it receives less than slowRate, and would take more than
	// longBacklog to fetch what cheaper peers hold already.
	slowRate    = 1 << 20
	longBacklog = time.Minute
	// That backlog must also be more than one part in backlogShare of the content. Otherwise all
	// hosts of a crowd that waits together for its first pieces would ask.
	backlogShare = 4
	// SpareDelay is how long a change in that need must last before we tell our peers, so that it does not flap.
	SpareDelay = 3 * time.Second
)

// Spare trades copies for time where uplinks are slow. Such a swarm is only as fast as its uplinks are
// busy, so a seed that idles while a neighbouring site waits is time lost for nothing.
//
// A host that is slow and far behind its mates therefore sends NeedSpare to its far peers. A seed whose
// uplink is idle answers with OfferSpare. The host may then ask that seed for pieces even though cheaper
// peers hold them, and even if it is no gate. This type is the side that asks. Package upload offers.
type Spare struct {
	*facts
	levels *Levels

	needed      bool
	confirmedAt time.Duration // This is when needed last agreed with the measurements.
}

// usable reports whether we need spare capacity, and the source offers it.
func (s *Spare) usable(from *source.Source) bool { return s.needed && from.OffersSpare }

// Review decides whether we need spare capacity, and tells far peers of a change.
func (s *Spare) Review(now time.Duration) {
	needed := s.farBehind(now)
	if needed == s.needed {
		s.confirmedAt = now
	}
	if now-s.confirmedAt < SpareDelay {
		return
	}
	s.needed = needed
	for _, p := range s.peers {
		s.send(p)
	}
}

func (s *Spare) farBehind(now time.Duration) bool {
	if len(s.levels.levels) < 2 || s.Inventory.Complete() || s.MaxSlowdown <= 0 || s.Progress.RateLimited() {
		return false
	}
	layout := &s.Inventory.Layout
	backlog, rate := s.levels.backlog()*layout.PieceLength, s.Progress.Rate(now)
	return rate < slowRate && float64(backlog) > rate*longBacklog.Seconds() && int64(backlog) > layout.Length/backlogShare
}

// Tell tells a peer that is new, or has moved, if we need spare capacity.
func (s *Spare) Tell(p *Peer) {
	if s.needed {
		s.send(p)
	}
}

func (s *Spare) send(p *Peer) {
	if p.Cooperates() && s.Self.IsFar(p.Peer) {
		s.Out.SendMessage(p.Peer, protocol.Message{Kind: protocol.NeedSpare, On: s.needed})
	}
}
