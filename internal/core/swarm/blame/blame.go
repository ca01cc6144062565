// Package blame finds out who sent the bad data in a piece that failed its hash check.
//
// If one peer sent the whole piece, that peer is convicted. If several did, the digest of each
// block is kept and the piece is fetched again. Once a good copy has arrived, every peer that sent
// a block which differs from that copy is convicted.
//
// A convicted peer is banned. An origin is never banned, because a server with one stale file or
// one error page still has other answers that are good. Its connection is closed, and the driver
// can read which pieces it spoiled.
package blame

import (
	"net/netip"
	"slices"

	"hither/internal/core/swarm/protocol"
)

const (
	// bansPerAddress is how many banned peers it takes to ban their address. One is too few,
	// because honest peers may share the address behind a NAT.
	bansPerAddress = 3
	// maxBadCopies is how many bad copies of one piece are remembered.
	maxBadCopies = 4
)

// Verdicts are what the hash checks have shown of an origin's pieces.
type Verdicts struct {
	Good int   // This counts the good pieces whose last block the origin sent.
	Bad  []int // These are the pieces that it spoiled.
}

// A badCopy is a copy of a piece that came from several senders, and failed its hash check.
type badCopy struct {
	senders []*protocol.Peer // There is one for each block.
	sums    []uint64
}

// A Record holds the evidence and the bans of one swarm. The zero value is ready for use.
type Record struct {
	badCopies map[int][]badCopy
	verdicts  map[protocol.ID]Verdicts
	bannedIDs map[protocol.ID]bool
	bansAt    map[netip.Addr]int
	badPieces int
}

// BadPieces returns how many hash checks have failed.
func (r *Record) BadPieces() int { return r.badPieces }

// Banned returns how many peers are banned.
func (r *Record) Banned() int { return len(r.bannedIDs) }

// Bans reports whether a peer's ID or address is banned.
func (r *Record) Bans(p *protocol.Peer) bool {
	return r.bannedIDs[p.ID] || r.bansAt[p.Addr.Addr()] >= bansPerAddress
}

// Suspect reports whether a piece has failed without a conviction. It should then be asked of one
// peer at a time, and its next hash check must give the digest of each block.
func (r *Record) Suspect(piece int) bool { return len(r.badCopies) > 0 && len(r.badCopies[piece]) > 0 }

// NeedsOneSender reports whether a piece has failed so often that all of it must come from one
// peer, even at the price of starting again if that peer stops.
func (r *Record) NeedsOneSender(piece int) bool {
	return len(r.badCopies) > 0 && len(r.badCopies[piece]) > 1
}

// TakeVerdicts returns the verdicts on an origin that have been reached since the last call.
func (r *Record) TakeVerdicts(origin protocol.ID) Verdicts {
	v := r.verdicts[origin]
	delete(r.verdicts, origin)
	return v
}

// Failed takes a piece that has failed its hash check, with the sender and the digest of each
// block. It returns the peers that this convicts for the first time.
func (r *Record) Failed(piece int, senders []*protocol.Peer, sums []uint64) (convicted []*protocol.Peer) {
	r.badPieces++
	first := senders[0]
	if slices.ContainsFunc(senders, func(p *protocol.Peer) bool { return !sameSender(p, first) }) {
		if copies := r.badCopies[piece]; len(copies) < maxBadCopies {
			put(&r.badCopies, piece, append(copies, badCopy{senders, sums}))
		}
		return nil
	}
	if r.convict(first, piece) {
		convicted = append(convicted, first)
	}
	return convicted
}

// Passed takes a piece that has passed its hash check, with the sender of its last block. It needs
// the digest of each block only if the piece is Suspect. It returns the peers that this convicts
// for the first time.
func (r *Record) Passed(piece int, lastSender *protocol.Peer, sums []uint64) (convicted []*protocol.Peer) {
	for _, bad := range r.badCopies[piece] {
		for i, sender := range bad.senders {
			if bad.sums[i] != sums[i] && r.convict(sender, piece) {
				convicted = append(convicted, sender)
			}
		}
	}
	delete(r.badCopies, piece)
	if lastSender.IsOrigin() {
		v := r.verdicts[lastSender.ID]
		v.Good++
		put(&r.verdicts, lastSender.ID, v)
	}
	return convicted
}

// convict records that a peer spoiled a piece, and reports whether that is news.
func (r *Record) convict(culprit *protocol.Peer, piece int) bool {
	if culprit.IsOrigin() {
		v := r.verdicts[culprit.ID]
		if slices.Contains(v.Bad, piece) {
			return false
		}
		v.Bad = append(v.Bad, piece)
		put(&r.verdicts, culprit.ID, v)
		return true
	}
	if r.bannedIDs[culprit.ID] {
		return false
	}
	host := culprit.Addr.Addr()
	put(&r.bannedIDs, culprit.ID, true)
	put(&r.bansAt, host, r.bansAt[host]+1)
	return true
}

// Reason returns the reason to give for closing a peer that sent bad data.
func Reason(p *protocol.Peer) protocol.Reason {
	if p.IsOrigin() {
		return protocol.BadOrigin
	}
	return protocol.BadData
}

// sameSender reports whether two connections surely have the same host behind them. The driver
// gives an origin its ID, so that holds across connections. A peer can forge its ID.
func sameSender(p, q *protocol.Peer) bool {
	return p == q || p.IsOrigin() && q.IsOrigin() && p.ID == q.ID
}

// put stores a value, and makes the map if it is nil. Most swarms never see bad data, and a daemon
// holds thousands of them.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}
