package swarm

import (
	"net/netip"
	"slices"
)

const (
	// bansPerAddress is how many banned peers it takes to ban their address. One
	// is too few, because honest peers may share it behind a NAT.
	bansPerAddress = 3
	// maxAttempts is how many bad copies of one piece are remembered.
	maxAttempts = 4
)

// blame finds out who sent bad data. A bad piece from one peer convicts it. A
// bad piece from several is fetched again from one, and once a good copy is in,
// whoever sent a block that differs from it is convicted.
//
// An origin is never banned, because a server with one stale file or one error page has
// other answers that are good. It is closed, and its driver is told which piece was bad.
type blame struct {
	verdicts  map[ID]Verdicts // on origins
	attempts  map[int][]attempt
	ids       map[ID]bool
	addresses map[netip.Addr]int
}

// Verdicts are what the hashes have shown of an origin's pieces.
type Verdicts struct {
	Good int   // how many pieces that it ended were good
	Bad  []int // the pieces that it spoiled
}

// TakeVerdicts returns the verdicts on an origin that have been reached since the last call.
func (s *Swarm) TakeVerdicts(id ID) Verdicts {
	v := s.blame.verdicts[id]
	delete(s.blame.verdicts, id)
	return v
}

// An attempt is a copy of a piece that failed its hash.
type attempt struct {
	blocks []blockState
	sums   []uint64
}

func newBlame() blame {
	return blame{verdicts: map[ID]Verdicts{}, attempts: map[int][]attempt{}, ids: map[ID]bool{}, addresses: map[netip.Addr]int{}}
}

func (b *blame) suspects(piece int) bool { return len(b.attempts) > 0 && len(b.attempts[piece]) > 0 }

// isolates reports whether a piece has failed so often that it must come from one
// peer, even at the price of starting again when that one stops.
func (b *blame) isolates(piece int) bool { return len(b.attempts) > 0 && len(b.attempts[piece]) > 1 }

func (b *blame) bans(p *peer) bool {
	return b.ids[p.id] || b.addresses[p.addr.Addr()] >= bansPerAddress
}

func (p *peer) badData() Reason {
	if p.origin != nil {
		return BadOrigin
	}
	return BadData
}

func (s *Swarm) judge(part *partial, e Checked) {
	attempts := s.blame.attempts[e.Piece]
	if e.Good {
		delete(s.blame.attempts, e.Piece)
		for _, a := range attempts {
			for i, b := range a.blocks {
				if a.sums[i] != e.Sums[i] {
					s.convict(b.from, e.Piece)
				}
			}
		}
		if last := part.blocks[len(part.blocks)-1].from; last.origin != nil {
			v := s.blame.verdicts[last.id]
			v.Good++
			s.blame.verdicts[last.id] = v
		}
		return
	}
	s.totals.BadPieces++
	first := part.blocks[0].from
	if !slices.ContainsFunc(part.blocks, func(b blockState) bool { return !sameSender(b.from, first) }) {
		s.convict(first, e.Piece)
	} else if len(attempts) < maxAttempts {
		s.blame.attempts[e.Piece] = append(attempts, attempt{part.blocks, e.Sums})
	}
}

// sameSender holds across the connections of an origin. A peer's ID may be forged, so it
// proves nothing.
func sameSender(p, q *peer) bool {
	return p == q || p.origin != nil && q.origin != nil && p.id == q.id
}

func (s *Swarm) convict(culprit *peer, piece int) {
	if culprit.origin != nil {
		v := s.blame.verdicts[culprit.id]
		if slices.Contains(v.Bad, piece) {
			return
		}
		v.Bad = append(v.Bad, piece)
		s.blame.verdicts[culprit.id] = v
	} else {
		if s.blame.ids[culprit.id] {
			return
		}
		s.blame.ids[culprit.id] = true
		s.blame.addresses[culprit.addr.Addr()]++
		s.totals.Banned++
		s.book.Bar(culprit.listens)
	}
	for _, p := range s.peers {
		if p.id == culprit.id { // it may have reconnected since
			s.drop(p, p.badData())
		}
	}
}
