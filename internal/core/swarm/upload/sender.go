package upload

import (
	"slices"
	"time"

	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
)

const (
	// A block that the driver holds can no longer be cancelled. So the driver gets only minSending blocks
	// for a peer, and as many more as that peer takes in sendAhead, up to maxSending. That is enough for
	// it to write in large runs.
	sendAhead  = 10 * time.Millisecond
	minSending = 4
	maxSending = 256
)

// A Sender answers the requests of one swarm's peers.
type Sender struct {
	inventory *inventory.Inventory
	out       *protocol.Outbox

	// Limit bounds the upload. A block is charged when the driver gets it.
	Limit      rate.Limit
	wasLimited bool // A limit was set at the last tick, so blocks may be waiting.

	meter    rate.Meter
	capacity rate.Gauge
	uploaded int64

	quota        int64 // Seeding ends when this many bytes are uploaded. Zero means never.
	quotaReached bool  // The driver has been told so.
}

// NewSender returns a sender with a rate limit and a quota. Zero means none.
func NewSender(now time.Duration, bytesPerSecond, quota int64, inv *inventory.Inventory, out *protocol.Outbox) *Sender {
	return &Sender{inventory: inv, out: out, Limit: rate.NewLimit(now, bytesPerSecond), quota: quota}
}

// Uploaded returns the bytes of all blocks that the driver has been given.
func (s *Sender) Uploaded() int64 { return s.uploaded }

// Rate returns the bytes a second that we send, for a status report.
func (s *Sender) Rate(now time.Duration) float64 { return s.meter.Peek(now) }

// Request takes a peer's Request, and serves, queues or rejects it.
func (s *Sender) Request(now time.Duration, p *Peer, b protocol.Block) {
	if !p.mayAskFor(b) || !s.inventory.Have().Has(b.Piece) || len(p.queue) >= protocol.MaxQueue {
		s.reject(p, b)
		return
	}
	p.activeAt, p.lastPiece, p.finishBytes = now, b.Piece, max(0, p.finishBytes-b.Length)
	p.queue = append(p.queue, b)
	s.Serve(now, p)
}

// Cancel takes a peer's Cancel. A block that the driver already holds is sent all the same.
func (s *Sender) Cancel(p *Peer, b protocol.Block) {
	if i := slices.Index(p.queue, b); i >= 0 {
		p.queue = slices.Delete(p.queue, i, i+1)
		s.reject(p, b)
	}
}

// Sent records that some of a peer's blocks have left for the network, and serves the next ones.
func (s *Sender) Sent(now time.Duration, p *Peer, blocks int) {
	p.sending -= blocks
	s.capacity.Add(now, -blocks, 0)
	s.Serve(now, p)
}

// Remove drops the requests of a peer that has closed.
func (s *Sender) Remove(now time.Duration, p *Peer) {
	p.queue = nil
	s.Sent(now, p, p.sending)
}

// Serve hands the driver as many of a peer's queued blocks as it may have. The caller must call it for
// every peer when the rate limit or the quota may have stopped holding blocks back.
func (s *Sender) Serve(now time.Duration, p *Peer) {
	if len(p.queue) == 0 {
		return
	}
	window := min(minSending+int(p.meter.Rate(now)*sendAhead.Seconds())/s.inventory.Layout.Block, maxSending)
	for len(p.queue) > 0 && p.sending < window && s.Limit.Open() && !s.quotaSpent() {
		b := p.queue[0]
		p.queue = protocol.PopFront(p.queue)
		p.sending++
		p.activeAt = now
		p.NoteData(now)
		p.meter.Add(now, b.Length)
		s.meter.Add(now, b.Length)
		s.capacity.Add(now, +1, b.Length)
		s.Limit.Spend(b.Length)
		s.uploaded += int64(b.Length)
		s.out.Send(p.Peer, protocol.Piece, b)
	}
}

// Tick reports whether blocks may be waiting for the rate limit, or for one that has just been lifted.
func (s *Sender) Tick() (blocksMayWait bool) {
	was := s.wasLimited
	s.wasLimited = s.Limit.Limited()
	return was || s.wasLimited
}

// SetQuota replaces the total of uploaded bytes at which seeding ends. Zero means no quota.
func (s *Sender) SetQuota(bytes int64) { s.quota = bytes }

// CheckQuota tells the driver, once, that the quota is spent and every block of it has left.
func (s *Sender) CheckQuota() {
	if s.quotaSpent() && s.capacity.Outstanding() == 0 && !s.quotaReached {
		s.quotaReached = true
		s.out.Add(protocol.QuotaReached)
	}
}

// quotaSpent reports whether we must send no further block. A swarm that still lacks a piece goes on
// uploading, since that is how it earns its downloads.
func (s *Sender) quotaSpent() bool {
	return s.quota > 0 && s.uploaded >= s.quota && s.inventory.Complete()
}

// choke stops serving a peer, and rejects its queued requests. A peer that has the fast extension may
// finish the piece that it is in, because half a piece is of no use to it or to its mates.
func (s *Sender) choke(p *Peer) {
	p.access, p.finishPiece = choked, noPiece
	switch {
	case p.Dialect != protocol.Fast:
	case len(p.queue) > 0:
		p.finishPiece = p.queue[0].Piece
	case !p.holdings.Has(p.lastPiece):
		p.finishPiece = p.lastPiece
	}
	if p.finishPiece != noPiece {
		p.access, p.finishBytes = finishing, s.inventory.Layout.Size(p.finishPiece)
		s.out.Send(p.Peer, protocol.AllowedFast, protocol.Block{Piece: p.finishPiece})
	}
	s.out.Send(p.Peer, protocol.Choke, protocol.Block{})
	p.queue = slices.DeleteFunc(p.queue, func(b protocol.Block) bool {
		if b.Piece == p.finishPiece {
			return false
		}
		s.reject(p, b)
		return true
	})
}

func (s *Sender) unchoke(now time.Duration, p *Peer) {
	p.access, p.activeAt = unchoked, now
	s.out.Send(p.Peer, protocol.Unchoke, protocol.Block{})
}

// reject tells a peer that a request will not be served, if the peer understands that.
func (s *Sender) reject(p *Peer, b protocol.Block) {
	if p.Dialect >= protocol.WithReject {
		s.out.Send(p.Peer, protocol.Reject, b)
	}
}
