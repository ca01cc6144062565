package swarm

import (
	"time"

	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
)

const (
	// busyTick is the shortest time between ticks. It is fine enough for turns at importing and for
	// rate limits.
	busyTick = 100 * time.Millisecond
	// A review looks at every peer. Nothing changes faster than blocks arrive, so reviews are one
	// block's latency apart, within these bounds.
	minReview = 500 * time.Millisecond
	maxReview = time.Second
	// maxTickDelay is the longest that a swarm without peers goes without a Tick.
	maxTickDelay = time.Minute
)

// TickInterval returns how soon the next Tick is due.
func (s *Swarm) TickInterval() time.Duration {
	switch {
	case s.self.ColdPull && !s.inventory.Complete():
		return busyTick
	case len(s.peers) == 0:
		return minReview
	case s.sender.Limit.Limited() || s.requests.Limit.Limited():
		return busyTick
	case s.inventory.Complete():
		return minReview
	}
	// On a slow network, turns are long and ticks can be too.
	return min(max(time.Duration(s.requests.Latency())/4, busyTick), minReview)
}

// TickSlack returns for how long the driver may put off a Tick, unless another event comes. The delay
// grows while the swarm has no peers, so that an idle torrent costs next to nothing.
func (s *Swarm) TickSlack() time.Duration {
	return min((s.now-s.lastPeerAt)/4, s.dialer.NextRound()-s.now, maxTickDelay)
}

// tick gives each part the chance to act on the passing of time.
func (s *Swarm) tick() {
	now := s.now
	s.sender.Limit.Refill(now)
	s.requests.Limit.Refill(now)
	if s.gates.Stale() {
		s.electGates()
	}
	if now >= s.nextReview {
		s.nextReview = now + s.requests.Latency().Times(1, minReview, maxReview)
		s.review()
	}
	if now >= s.dialer.NextRound() {
		s.dial()
	}
	s.haves.Tick(now)
	if !s.inventory.Loaded() {
		return
	}
	s.imports.Origins.Tick(now)
	if s.sender.Tick() {
		rate.VisitFairly(s.rng, s.peers, func(p *peer) { s.sender.Serve(now, &p.upload) })
	}
	s.download.Tick(now)
}

// electGates holds an election of the hosts that import, and passes its result to the other parts.
func (s *Swarm) electGates() {
	result := s.gates.Elect(s.now, s.book, s.private)
	for _, piece := range result.Undeferred {
		s.imports.Turns.Restart(s.now, piece)
	}
	s.dialer.Refer(result.Dial, s.private)
	if s.imports.UpdateDuty(s.now) {
		s.reconsiderAll()
	}
}

// review runs the checks that look at every peer, and are therefore too costly for each tick.
func (s *Swarm) review() {
	now := s.now
	if s.requests.Starved(now) {
		if victim := s.dialer.Starved(now); victim != nil {
			s.closeFor(protocol.Full, s.byConn[victim.Conn])
		}
	}
	if s.anyClosed {
		s.sweep()
	}
	if !s.inventory.Loaded() {
		return
	}
	s.slots.Review(now)
	s.requests.Expire(now)
	if !s.imports.Enabled {
		return
	}
	s.imports.Spare.Review(now)
	s.slots.OfferSpare(now)
	if s.inventory.Complete() {
		return
	}
	s.download.ReleaseStalledClaims(now)
	if s.imports.Review(now) {
		s.reconsiderAll()
	}
	if s.self.ColdPull {
		s.imports.PassOverIdleMembers(now, s.download.NeededNext())
	}
	s.imports.BreakDeadlock(now)
}

// dial runs a round of dialling for what the swarm needs at the moment.
func (s *Swarm) dial() {
	complete, starved := s.inventory.Complete(), s.requests.Starved(s.now)
	if !s.imports.Duty.Importing() {
		// We rely on the gates. Until they have had their time, more peers would only add messages.
		starved = starved && s.now-s.requests.LastBlockAt() >= s.imports.Claims.LongPatience()
	}
	s.dialer.Dial(s.now, neighbour.Needs{
		Seeding: complete,
		Starved: starved,
		Gate:    s.gates.Restricted() && s.gates.IsGate() && !complete,
	})
}
