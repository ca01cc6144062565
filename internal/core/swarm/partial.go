package swarm

import (
	"slices"
	"time"

	"hither/internal/core/place"
)

// A partial is a piece that is started and not yet verified.
type partial struct {
	piece     int
	blocks    []blockState
	free      int // blocks neither asked for nor received
	asked     int // requests outstanding
	missing   int // blocks not received
	cursor    int // no block before it is free
	idleAt    time.Duration
	owner     *peer      // whom we asked last
	costliest place.Cost // of the peers ever asked
	claim     ownClaim
}

type blockState struct {
	asked int           // requests outstanding
	at    time.Duration // of the latest to a peer that may well answer
	tries int           // how often that was set
	from  *peer         // who delivered it
}

func (part *partial) firstFree() int {
	for b := part.blocks; b[part.cursor].asked > 0 || b[part.cursor].from != nil; {
		part.cursor++
	}
	return part.cursor
}

func (part *partial) ask(i int) {
	b := &part.blocks[i]
	if b.asked == 0 {
		part.free--
	}
	b.asked++
	part.asked++
}

func (part *partial) unask(i int, now time.Duration) {
	b := &part.blocks[i]
	b.asked--
	part.asked--
	part.idleAt = now
	if b.asked == 0 && b.from == nil {
		part.free++
		part.cursor = min(part.cursor, i)
	}
}

// partialOf returns nil unless the piece is started.
func (s *Swarm) partialOf(piece int) *partial {
	if s.byPiece == nil {
		return nil
	}
	return s.byPiece[piece]
}

func (s *Swarm) start(piece int) *partial {
	n := s.layout.blocks(piece)
	part := &partial{piece: piece, blocks: make([]blockState, n), free: n, missing: n, idleAt: s.now}
	s.picker.Close(piece)
	s.partials = append(s.partials, part)
	s.byPiece[piece] = part
	return part
}

func (s *Swarm) end(part *partial) {
	s.partials = slices.DeleteFunc(s.partials, func(q *partial) bool { return q == part })
	s.byPiece[part.piece] = nil
}

// discard throws away what has arrived of a piece that nobody is asked for.
func (s *Swarm) discard(part *partial) {
	if part.missing == len(part.blocks) {
		return
	}
	for i, b := range part.blocks {
		if b.from != nil {
			n := s.layout.content(s.layout.block(part.piece, i))
			s.totals.Pending, s.totals.Wasted = s.totals.Pending-n, s.totals.Wasted+n
		}
	}
	clear(part.blocks)
	part.free, part.missing, part.cursor = len(part.blocks), len(part.blocks), 0
	s.act(Action{Op: Discard, Message: Message{Block: Block{Piece: part.piece}}})
}

// arrived takes a block from p. Only a block that p owes us is kept.
func (s *Swarm) arrived(p *peer, b Block) {
	askedAt, ok := s.settle(p, b)
	if !ok {
		s.totals.Wasted += int64(b.Length)
		return
	}
	s.measure(p, b.Length, s.now-askedAt)

	part := s.partialOf(b.Piece)
	state := &part.blocks[b.Begin/s.layout.Block]
	if state.asked == 0 {
		part.free--
	}
	state.from = p
	part.missing--
	s.totals.Pending += s.layout.content(b)
	for i := 0; state.asked > 0; i++ {
		s.withdraw(s.peers[i], func(other Block) bool { return other == b })
	}
	s.act(Action{Op: Keep, Conn: p.conn, Message: Message{Kind: Piece, Block: b}})
	if part.missing == 0 {
		s.act(Action{Op: Verify, Message: Message{Block: Block{Piece: b.Piece}}, Sums: s.blame.suspects(b.Piece)})
	}
	s.fill(p)
}

func (s *Swarm) measure(p *peer, bytes int, latency time.Duration) {
	if p.latency == 0 || latency < p.fastest {
		p.fastest = latency
	}
	p.latency.add(latency)
	s.latency.add(latency)
	p.rate.add(s.now, bytes)
	p.depth = 0
	s.downRate.add(s.now, bytes)
	p.level.gauge.add(s.now, 0, bytes)
	p.slot.Gave += int64(bytes)
	p.usedAt, p.silentFrom = s.now, s.now
	p.useful, p.gave, p.mute, p.refusing = true, true, false, false
	s.progressAt = s.now
	s.totals.Downloaded += int64(bytes)
}

func (s *Swarm) checked(e Checked) {
	part := s.partialOf(e.Piece)
	s.end(part)
	size, skipped := int64(s.layout.filled(e.Piece)), s.Skips(e.Piece)
	if !skipped { // A piece that was skipped while it was being verified has left Pending already.
		s.totals.Pending -= size
	}
	s.judge(part, e)
	if !e.Good {
		s.totals.Wasted += size
		s.release(part)
		if !skipped {
			s.picker.Open(e.Piece)
		}
		return
	}

	imported := false
	for i, b := range part.blocks {
		s.totals.ByTier[b.from.at.Tier] += s.layout.content(s.layout.block(e.Piece, i))
		imported = imported || s.outside(b.from)
	}
	s.totals.Verified += size
	s.noteFetched(e.Piece, part.blocks[len(part.blocks)-1].from.at.Tier)
	s.have.Add(e.Piece)
	s.fulfil(part)
	if skipped {
		s.totals.Skipped -= size
		s.announce(part, imported)
		return
	}
	s.done.Add(e.Piece)
	s.missing--
	s.announce(part, imported)
	for _, p := range s.peers {
		if !p.closed && p.has.Has(e.Piece) {
			p.wanted--
			p.disallow(e.Piece)
		}
		if !p.closed && (p.wanted == 0 && p.interested || s.complete()) {
			s.reconsider(p)
		}
	}
	if s.complete() {
		s.finish()
	}
}
