package swarm

import (
	"slices"
	"time"

	"hither/internal/core/place"
)

const (
	// MaxRequest is the largest block that we serve.
	MaxRequest = 128 << 10
	// MaxQueue is how many requests we hold for one peer, and send to one. It
	// covers a gigabit link with a round trip of a quarter second.
	MaxQueue = 2000

	// A block that the driver holds can no longer be cancelled, so it gets about
	// sendAhead's worth: enough to write in large runs.
	sendAhead   = 10 * time.Millisecond
	minSendings = 4
	maxSendings = 256

	// idleAfter is how long an unchoked peer may ask for nothing and keep its slot.
	idleAfter = time.Second
	// pieceTime is how soon each slot should finish a piece. A piece can be passed
	// on only when it is whole, so slots are added only while that holds.
	pieceTime = 250 * time.Millisecond
)

// inviteGuests marks the peers that we serve without a slot: those that follow
// the import rule and are our mates, or import for mates of their own. Choking
// them would send a whole site elsewhere for the piece. A seed has no far
// guests, so that it sends few pieces at a time and each is soon whole.
func (s *Swarm) inviteGuests() {
	cooperating := map[place.Place]int{}
	for _, p := range s.peers {
		if p.cooperates {
			cooperating[p.at.Place]++
		}
	}
	for _, p := range s.peers {
		p.slot.Guest = p.cooperates && (p.mate() || !s.complete() && cooperating[p.at.Place] > 1)
	}
}

func (s *Swarm) rechoke() {
	if !s.loaded {
		return
	}
	s.chokees = s.chokees[:0]
	for _, p := range s.peers {
		if !p.closed {
			p.slot.Idle = len(p.queue)+p.sending == 0 && s.now-p.askedAt >= idleAfter
			s.chokees = append(s.chokees, &p.slot)
		}
	}
	affordable := int(s.upRate.rate(s.now) * pieceTime.Seconds() / float64(s.layout.PieceLength))
	s.choker.Update(s.now, s.chokees, max(s.cfg.Slots, min(affordable, s.cfg.MaxSlots)), s.complete())
	for _, p := range s.peers {
		switch {
		case p.slot.Unchoked && !p.unchoked:
			p.unchoked, p.askedAt = true, s.now
			s.send(p, Unchoke, Block{})
		case !p.slot.Unchoked && p.unchoked:
			s.choke(p)
		}
	}
}

// choke stops serving p. If it can be told so, it may finish the piece that it
// is in: half a piece is of no use to it, and none to its mates.
func (s *Swarm) choke(p *peer) {
	p.unchoked, p.finishing = false, -1
	if p.fast && len(p.queue) > 0 {
		p.finishing = p.queue[0].Piece
	} else if p.fast && !p.has.Has(p.lastPiece) {
		p.finishing = p.lastPiece
	}
	if p.finishing >= 0 {
		s.send(p, AllowedFast, Block{Piece: p.finishing})
	}
	s.send(p, Choke, Block{})
	p.queue = slices.DeleteFunc(p.queue, func(b Block) bool {
		if b.Piece != p.finishing {
			s.refuse(p, b)
		}
		return b.Piece != p.finishing
	})
}

func (s *Swarm) refuse(p *peer, b Block) {
	if p.fast {
		s.send(p, Reject, b)
	}
}

func (s *Swarm) requested(p *peer, b Block) {
	allowed := p.unchoked || b.Piece == p.finishing
	if !allowed || !s.have.Has(b.Piece) || len(p.queue) >= MaxQueue {
		s.refuse(p, b)
		return
	}
	p.askedAt, p.lastPiece = s.now, b.Piece
	p.queue = append(p.queue, b)
	s.upload(p)
}

func (s *Swarm) cancelled(p *peer, b Block) {
	if i := slices.Index(p.queue, b); i >= 0 {
		p.queue = slices.Delete(p.queue, i, i+1)
		s.refuse(p, b)
	}
}

// upload hands the driver p's next blocks.
func (s *Swarm) upload(p *peer) {
	if len(p.queue) == 0 {
		return
	}
	window := min(minSendings+int(p.upRate.rate(s.now)*sendAhead.Seconds())/s.layout.Block, maxSendings)
	for len(p.queue) > 0 && p.sending < window && s.upLimit.open() {
		b := p.queue[0]
		p.queue = p.queue[1:]
		p.sending++
		p.usedAt, p.askedAt, p.useful = s.now, s.now, true
		p.upRate.add(s.now, b.Length)
		s.upRate.add(s.now, b.Length)
		s.upLimit.spend(b.Length)
		s.totals.Uploaded += int64(b.Length)
		s.send(p, Piece, b)
	}
}
