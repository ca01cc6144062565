package swarm

import (
	"slices"
	"time"

	"hither/internal/core/swarm/choke"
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
	// An uplink that needs slowPiece for one piece is slow. Shared among dozens, it
	// would finish none for minutes.
	slowPiece = time.Second
	// It serves slowSlots peers at a time, of whom at least two hold ordinary slots.
	slowSlots = 4
	// A host is crowded if its uplink needs more than crowdTime to give a piece to
	// each mate, and it has more than fewMates. Served all at once, none of them
	// could pass the piece on until the end, so they take slots like anyone else.
	// A host that needs a whole round of the choker for one piece is always crowded.
	crowdTime = 500 * time.Millisecond
	fewMates  = 16
)

// invite decides whether we serve p without a slot: if it follows the import
// rule and is our mate, imports for mates of its own, or takes what we can spare.
// Choking an importer would send a whole site elsewhere for the piece. A seed
// keeps far importers to its slots, so that it sends few pieces at a time and
// each is soon whole. So does a slow uplink, but for the gates that would
// otherwise have to compete with a crowd.
func (s *Swarm) invite(p *peer) {
	importer := !s.complete() && s.outside(p) && p.site.cooperating > 1 && (!s.slow || s.crowded && p.gate && p.site.large())
	guest := p.cooperates && (p.mate() && !s.crowded || p.offered || importer)
	s.unfair = s.unfair || guest != p.slot.Guest
	p.slot.Guest = guest
}

func (s *Swarm) inviteSite(at *site) {
	for _, p := range s.peers {
		if p.site == at {
			s.invite(p)
		}
	}
}

func (s *Swarm) interestedIn(p *peer, wants bool) {
	p.slot.Wants = wants
	s.unfair = s.unfair || !p.slot.Guest && (p.unchoked || wants && !s.full)
}

// watchSlots notices when the choker has something to do.
func (s *Swarm) watchSlots() {
	guests := 0
	for _, p := range s.served {
		idle := len(p.queue)+p.sending == 0 && s.now-p.askedAt >= idleAfter
		if p.slot.Guest && !idle {
			guests++
		}
		s.unfair = s.unfair || idle != p.slot.Idle && !p.slot.Guest
		p.slot.Idle = idle
	}
	s.judgeUplink()
	affordable := int(s.upRate.rate(s.now) * pieceTime.Seconds() / float64(s.layout.PieceLength))
	slots := min(max(affordable, s.cfg.Slots), s.cfg.MaxSlots)
	if s.slow {
		slots = min(max(slowSlots-guests, 2), s.cfg.Slots)
	}
	s.unfair = s.unfair || slots > s.slots || s.choker.Due(s.now)
	s.slots = slots
}

// judgeUplink decides whether our uplink is too slow to serve all who ask at once.
// A verdict holds until the uplink is twice as fast, so that it does not flap.
func (s *Swarm) judgeUplink() {
	pieces := s.upGauge.rate() * slowPiece.Seconds() / float64(s.layout.PieceLength)
	slow := pieces < 1 || s.slow && pieces < 2
	rounds := s.upGauge.rate() * crowdTime.Seconds() / float64(s.layout.PieceLength*max(1, s.home.cooperating))
	crowded := s.home.cooperating > fewMates && (rounds < 1 || s.crowded && rounds < 2)
	crowded = crowded || s.upGauge.rate()*choke.Round.Seconds() < float64(s.layout.PieceLength)
	if slow != s.slow || crowded != s.crowded {
		s.slow, s.crowded = slow, crowded
		for _, p := range s.peers {
			s.invite(p)
		}
	}
}

func (s *Swarm) rechoke() {
	s.unfair = false
	if !s.loaded {
		return
	}
	s.chokees, s.served = s.chokees[:0], s.served[:0]
	for _, p := range s.peers {
		s.chokees = append(s.chokees, &p.slot)
	}
	// A crowd of mates is served in turn: those who lose at tit-for-tat never catch up.
	s.full = s.choker.Update(s.now, s.chokees, s.slots, s.complete() || s.crowded)
	for _, p := range s.peers {
		switch {
		case p.slot.Unchoked && !p.unchoked:
			p.unchoked, p.askedAt, p.slot.Idle = true, s.now, false
			if s.slow {
				s.tellHaves(p)
			}
			s.send(p, Unchoke, Block{})
		case !p.slot.Unchoked && p.unchoked:
			s.choke(p)
		}
		if p.unchoked {
			s.served = append(s.served, p)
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
		p.grace = s.layout.Size(p.finishing)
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
	if p.rejects {
		s.send(p, Reject, b)
	}
}

func (s *Swarm) requested(p *peer, b Block) {
	allowed := p.unchoked || b.Piece == p.finishing && b.Length <= p.grace
	if !allowed || !s.have.Has(b.Piece) || len(p.queue) >= MaxQueue {
		s.refuse(p, b)
		return
	}
	p.askedAt, p.lastPiece, p.grace = s.now, b.Piece, max(0, p.grace-b.Length)
	p.queue = append(p.queue, b)
	s.upload(p)
}

func (s *Swarm) cancelled(p *peer, b Block) {
	if i := slices.Index(p.queue, b); i >= 0 {
		p.queue = slices.Delete(p.queue, i, i+1)
		s.refuse(p, b)
	}
}

func (s *Swarm) uploaded(p *peer, blocks int) {
	p.sending -= blocks
	s.upGauge.add(s.now, -blocks, 0)
	s.upload(p)
}

// upload hands the driver p's next blocks.
func (s *Swarm) upload(p *peer) {
	if len(p.queue) == 0 {
		return
	}
	window := min(minSendings+int(p.upRate.rate(s.now)*sendAhead.Seconds())/s.layout.Block, maxSendings)
	for len(p.queue) > 0 && p.sending < window && s.upLimit.open() && !s.quotaSpent() {
		b := p.queue[0]
		p.queue = shift(p.queue)
		p.sending++
		s.upGauge.add(s.now, +1, b.Length)
		p.usedAt, p.askedAt, p.useful = s.now, s.now, true
		p.upRate.add(s.now, b.Length)
		s.upRate.add(s.now, b.Length)
		s.upLimit.spend(b.Length)
		s.totals.Uploaded += int64(b.Length)
		s.send(p, Piece, b)
	}
}

// shift drops the head of a queue. A short queue moves down, and so keeps its
// array; a long one is resliced, and is copied only when it next outgrows it.
func shift[T Block | request](queue []T) []T {
	if len(queue) <= 16 {
		return append(queue[:0], queue[1:]...)
	}
	return queue[1:]
}
