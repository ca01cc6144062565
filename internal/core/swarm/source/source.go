// Package source describes one peer as a source of blocks: whether it lets us ask, what we have
// asked of it, and how well it has been answering.
//
// It only keeps the record. Package download decides what to ask for, and the import rule reads
// the record to decide whether a peer is worth waiting for.
package source

import (
	"slices"
	"time"

	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
)

const (
	// rejectPause keeps a peer that rejects everything from being asked in a tight loop.
	rejectPause = 500 * time.Millisecond
	// maxAllowed is how many allowed-fast pieces of a peer we remember.
	maxAllowed = 32
)

// An access says whether a peer lets us ask for blocks. It never returns to neverUnchoked.
type access uint8

const (
	neverUnchoked access = iota // It has choked us since it connected.
	unchoked                    // It serves any piece that it holds.
	choked                      // It has unchoked us before, and chokes us now.
)

// An Order says in what order a source can send pieces. A source never changes between AnyOrder
// and the other two.
type Order uint8

// These are the orders.
const (
	AnyOrder      Order = iota // It is a peer, or an origin that serves ranges.
	BetweenPasses              // It is an origin that sends a file only from its start, and is idle.
	InPass                     // It is such an origin, and we are reading through its files.
)

// A Source is one peer as we download from it.
type Source struct {
	*protocol.Peer
	Holdings *inventory.Holdings

	access    access
	delivered bool
	// Only a block clears the next two, so a peer cannot mend its record by choking us.
	silent bool // It has owed us blocks for too long.
	// refusing means that it has rejected a request without choking us. It still counts as owing
	// us a block, so that rejecting is no way to avoid being found silent.
	refusing bool

	Order Order
	// OffersSpare is set while the peer says that its uplink is idle.
	OffersSpare bool

	Queue   Queue
	allowed []int

	waitingSince time.Duration
	silentSince  time.Duration
	pausedUntil  time.Duration
}

// New returns the record of a peer that has just connected. An origin serves without an Unchoke.
func New(p *protocol.Peer, holdings *inventory.Holdings) Source {
	s := Source{Peer: p, Holdings: holdings, Queue: Queue{limit: defaultLimit}}
	if p.IsOrigin() {
		s.access = unchoked
	}
	return s
}

// Choking reports whether the peer chokes us.
func (s *Source) Choking() bool { return s.access != unchoked }

// NeverUnchoked reports whether the peer has choked us since it connected.
func (s *Source) NeverUnchoked() bool { return s.access == neverUnchoked }

// Answering reports whether the peer has neither rejected a request nor fallen silent since its
// last block.
func (s *Source) Answering() bool { return !s.silent && !s.refusing }

// Silent reports whether the peer has owed us blocks for too long, and has sent none since.
func (s *Source) Silent() bool { return s.silent }

// Delivered reports whether the peer has ever sent us a block.
func (s *Source) Delivered() bool { return s.delivered }

// Unresponsive reports whether the peer is silent and has never sent a block. An origin never
// counts as unresponsive, because a web server may be slow to start.
func (s *Source) Unresponsive() bool { return s.silent && !s.delivered && !s.IsOrigin() }

// WaitingSince returns since when the peer has owed us an Unchoke or blocks without a break.
func (s *Source) WaitingSince() time.Duration { return s.waitingSince }

// SilentSince returns since when the peer has owed us blocks and sent none.
func (s *Source) SilentSince() time.Duration { return s.silentSince }

// Paused reports whether we ask the peer for nothing at the moment.
func (s *Source) Paused(now time.Duration) bool { return now < s.pausedUntil }

// Allowed returns the pieces that the peer serves even while it chokes us (BEP 6).
func (s *Source) Allowed() []int { return s.allowed }

// Serves reports whether the peer may be willing to serve some piece that is missing here.
func (s *Source) Serves() bool {
	return s.Holdings.Wanted() > 0 && (s.access == unchoked || len(s.allowed) > 0) && !s.Closed
}

// Offers reports whether the peer would serve a piece now.
func (s *Source) Offers(piece int) bool {
	return s.Holdings.Has(piece) && (s.access == unchoked || slices.Contains(s.allowed, piece))
}

// Choke records that a peer which had unchoked us has choked us.
func (s *Source) Choke(now time.Duration) { s.access, s.waitingSince = choked, now }

// Unchoke records that the peer has unchoked us.
func (s *Source) Unchoke() { s.access = unchoked }

// Allow records an allowed-fast piece. If there are too many, the oldest is forgotten.
func (s *Source) Allow(piece int) {
	if len(s.allowed) == maxAllowed {
		s.allowed = s.allowed[1:]
	}
	s.allowed = append(s.allowed, piece)
}

// Disallow forgets an allowed-fast piece.
func (s *Source) Disallow(piece int) {
	s.allowed = slices.DeleteFunc(s.allowed, func(allowed int) bool { return allowed == piece })
}

// StartWaiting records that we have begun to want something of the peer.
func (s *Source) StartWaiting(now time.Duration) { s.waitingSince = now }

// Pause keeps us from asking the peer for anything until the given time.
func (s *Source) Pause(until time.Duration) { s.pausedUntil = until }

// Ask adds a request to the queue.
func (s *Source) Ask(now time.Duration, b protocol.Block) {
	if !s.owesBlocks() {
		s.waitingSince, s.silentSince = now, now
	}
	s.Queue.push(now, b)
}

// Deliver records that the peer has answered a request with a block after the given latency. The
// caller has removed the request from the queue.
func (s *Source) Deliver(now time.Duration, bytes int, latency time.Duration) {
	s.Queue.measure(now, bytes, latency)
	s.NoteData(now)
	s.delivered, s.silent, s.refusing, s.silentSince = true, false, false, now
}

// Reject records that the peer has rejected a request for a piece. The caller has removed the
// request from the queue.
func (s *Source) Reject(now time.Duration, piece int) {
	if s.Choking() {
		s.Disallow(piece)
		return
	}
	s.refusing = true
	s.pausedUntil = now + rejectPause
}

// CheckSilence makes the peer silent if it has owed us blocks for the timeout and sent none.
func (s *Source) CheckSilence(now, timeout time.Duration) {
	if s.owesBlocks() && now-s.silentSince >= timeout {
		s.silent = true
	}
}

func (s *Source) owesBlocks() bool {
	return s.Queue.Len() > 0 || s.refusing && s.Holdings.Wanted() > 0
}
