// Package requests keeps track of the pieces that are being downloaded: which of their blocks we
// have asked of whom, and which have arrived. It sends Request and Cancel, tells the driver which
// blocks to keep, and measures the download as a whole.
//
// It does not choose what to ask for. Package download does that.
package requests

import (
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
	"hither/internal/core/swarm/source"
)

const (
	// StarvedAfter is how long an incomplete swarm may go without a block before it is starved.
	StarvedAfter = 5 * time.Second

	// Timeout is how long a peer may owe us blocks and send none before we cancel its requests.
	Timeout = time.Minute
	// TimeoutPause is how long we leave a peer alone after we have taken requests away from it, so
	// that another peer gets them.
	TimeoutPause = 2 * time.Second

	// A peer is silent once it has owed us blocks for silentLatencies times the latency of a block,
	// and for at least minSilence.
	silentLatencies = 8
	minSilence      = 3 * time.Second

	// maxTries is how often asking for a block restarts its timer. From then on the block is always
	// late, so that peers which never answer cannot pass it among themselves for ever.
	maxTries = 6
)

// Totals counts the bytes of the download.
type Totals struct {
	Downloaded  int64              // These are the blocks that were asked for and arrived.
	Wasted      int64              // These came twice, came unasked, or were thrown away.
	Pending     int64              // These are received, in wanted pieces that are not verified yet.
	ByTier      [place.Tiers]int64 // These were verified, by where they came from.
	FromOrigins [place.Tiers]int64 // This is the part of ByTier that origins sent.
}

// A Table holds the partial pieces of one swarm.
type Table struct {
	inventory *inventory.Inventory
	out       *protocol.Outbox

	sources  []*source.Source
	partials []*Partial // The oldest comes first.
	byPiece  []*Partial // It is nil until a piece is started, since a daemon has thousands of seeds.

	// Limit bounds the download. A block is charged when it is requested.
	Limit rate.Limit
	// Meter measures the download.
	Meter rate.Meter

	latency     rate.Average
	lastBlockAt time.Duration
	totals      Totals // Its Pending is not kept up to date.
}

// New returns a table with no pieces. A limit of zero means no limit.
func New(now time.Duration, bytesPerSecond int64, inv *inventory.Inventory, out *protocol.Outbox) *Table {
	return &Table{inventory: inv, out: out, Limit: rate.NewLimit(now, bytesPerSecond), lastBlockAt: now}
}

// Add takes a peer that has connected.
func (t *Table) Add(s *source.Source) { t.sources = append(t.sources, s) }

// Sweep forgets the peers that are closed.
func (t *Table) Sweep() {
	t.sources = slices.DeleteFunc(t.sources, func(s *source.Source) bool { return s.Closed })
}

// Latency returns the average time from a request to its block, over all peers.
func (t *Table) Latency() rate.Average { return t.latency }

// Rate returns the bytes a second that are arriving.
func (t *Table) Rate(now time.Duration) float64 { return t.Meter.Rate(now) }

// RateLimited reports whether the user has limited the download.
func (t *Table) RateLimited() bool { return t.Limit.Limited() }

// LastBlockAt returns when a block last arrived, or else when we began to wait for one.
func (t *Table) LastBlockAt() time.Duration { return t.lastBlockAt }

// StartWaiting records that we have only now begun to wait for blocks.
func (t *Table) StartWaiting(now time.Duration) { t.lastBlockAt = now }

// Starved reports whether we lack something, and no block has arrived for StarvedAfter.
func (t *Table) Starved(now time.Duration) bool {
	return !t.inventory.Complete() && now-t.lastBlockAt >= StarvedAfter
}

// Totals returns the counts of bytes.
func (t *Table) Totals() Totals {
	totals := t.totals
	for _, part := range t.partials {
		if !t.inventory.Unwanted(part.Piece) { // A piece can be skipped while it is being verified.
			totals.Pending += part.bytes
		}
	}
	return totals
}

// Partials returns the started pieces, oldest first. The caller must not change the slice.
func (t *Table) Partials() []*Partial { return t.partials }

// Partial returns a started piece, or nil if the piece is not started.
func (t *Table) Partial(piece int) *Partial {
	if t.byPiece == nil {
		return nil
	}
	return t.byPiece[piece]
}

// Start takes an open piece out of the picker, and begins its download.
func (t *Table) Start(now time.Duration, piece int) *Partial {
	if t.byPiece == nil {
		t.byPiece = make([]*Partial, t.inventory.Pieces())
	}
	n := t.inventory.Layout.Blocks(piece)
	part := &Partial{Piece: piece, blocks: make([]block, n), free: n, missing: n, idleSince: now}
	t.inventory.Picker.Close(piece)
	t.partials = append(t.partials, part)
	t.byPiece[piece] = part
	return part
}

// Ask requests block i of a piece from a source.
func (t *Table) Ask(now time.Duration, s *source.Source, part *Partial, i int) {
	b := t.inventory.Layout.BlockAt(part.Piece, i)
	part.addRequest(i)
	if state := &part.blocks[i]; s.Answering() && state.tries < maxTries {
		state.requestedAt = now
		state.tries++
	}
	part.costliest = max(part.costliest, s.At.Cost)
	s.Ask(now, b)
	t.Limit.Spend(b.Length)
	t.out.Send(s.Peer, protocol.Request, b)
}

// Receive takes a block from a source, and returns its piece. It keeps only a block that this
// source owes us, and returns nil for any other. It cancels the block at every other source.
func (t *Table) Receive(now time.Duration, s *source.Source, b protocol.Block) *Partial {
	sentAt, ok := s.Queue.Remove(now, b)
	if !ok {
		t.totals.Wasted += int64(b.Length)
		return nil
	}
	s.Deliver(now, b.Length, now-sentAt)
	t.latency.Add(now - sentAt)
	t.Meter.Add(now, b.Length)
	t.lastBlockAt = now
	t.totals.Downloaded += int64(b.Length)

	part, i := t.byPiece[b.Piece], b.Begin/t.inventory.Layout.Block
	part.blocks[i].from = s.Peer
	part.removeRequest(now, i)
	part.missing--
	part.bytes += t.inventory.Layout.ContentIn(b)
	for next := 0; part.blocks[i].outstanding > 0; next++ {
		t.cancel(now, t.sources[next], func(other protocol.Block) bool { return other == b })
	}
	keep := t.out.Add(protocol.Keep)
	keep.Conn, keep.Message.Kind, keep.Message.Block = s.Conn, protocol.Piece, b
	return part
}

// Rejected takes a source's Reject. One for a block that is not outstanding answers our Cancel,
// and is ignored.
func (t *Table) Rejected(now time.Duration, s *source.Source, b protocol.Block) {
	if _, ok := s.Queue.Remove(now, b); ok {
		t.byPiece[b.Piece].removeRequest(now, b.Begin/t.inventory.Layout.Block)
		s.Reject(now, b.Piece)
	}
}

// CancelAll cancels every request to a source.
func (t *Table) CancelAll(now time.Duration, s *source.Source) {
	t.cancel(now, s, func(protocol.Block) bool { return true })
}

// CancelPiece cancels the requests for a piece at the sources that match.
func (t *Table) CancelPiece(now time.Duration, part *Partial, match func(*source.Source) bool) {
	for _, s := range t.sources {
		if part.outstanding > 0 && s.Queue.Len() > 0 && match(s) {
			t.cancel(now, s, func(b protocol.Block) bool { return b.Piece == part.Piece })
		}
	}
}

func (t *Table) cancel(now time.Duration, s *source.Source, match func(protocol.Block) bool) {
	s.Queue.RemoveFunc(now, func(b protocol.Block) bool {
		if !match(b) {
			return false
		}
		t.byPiece[b.Piece].removeRequest(now, b.Begin/t.inventory.Layout.Block)
		// Without the fast extension, a peer that chokes us has dropped our requests already.
		if s.Dialect == protocol.Fast || !s.Choking() {
			t.out.Send(s.Peer, protocol.Cancel, b)
		}
		return true
	})
}

// Expire finds the sources that have fallen silent, and cancels the requests that have timed out.
func (t *Table) Expire(now time.Duration) {
	if len(t.partials) == 0 {
		return
	}
	silentAfter := t.latency.Times(silentLatencies, minSilence, Timeout)
	for _, s := range t.sources {
		s.CheckSilence(now, silentAfter)
		if s.Queue.Len() > 0 && now-s.SilentSince() >= Timeout {
			t.CancelAll(now, s)
			s.Pause(now + TimeoutPause)
		}
	}
}

// Discard throws away the blocks that have arrived of a piece. No request for the piece may be
// outstanding.
func (t *Table) Discard(part *Partial) {
	if part.missing == len(part.blocks) {
		return
	}
	t.totals.Wasted += part.bytes
	clear(part.blocks)
	part.free, part.missing, part.cursor, part.bytes = len(part.blocks), len(part.blocks), 0, 0
	t.out.Add(protocol.Discard).Message.Piece = part.Piece
}

// Abort ends the download of a piece that is no longer wanted. No request for the piece may be
// outstanding.
func (t *Table) Abort(part *Partial) {
	t.Discard(part)
	t.remove(part)
}

// Failed ends the download of a piece that has failed its hash check. If the piece is still
// wanted, it goes back into the picker.
func (t *Table) Failed(part *Partial) {
	t.remove(part)
	t.totals.Wasted += part.bytes
	if !t.inventory.Unwanted(part.Piece) {
		t.inventory.Picker.Open(part.Piece)
	}
}

// Verified ends the download of a piece that has passed its hash check. It reports whether any of
// its blocks came from outside our site.
func (t *Table) Verified(part *Partial, self *protocol.Self) (imported bool) {
	t.remove(part)
	layout := &t.inventory.Layout
	for i, b := range part.blocks {
		size := layout.ContentIn(layout.BlockAt(part.Piece, i))
		t.totals.ByTier[b.from.At.Tier] += size
		if b.from.IsOrigin() {
			t.totals.FromOrigins[b.from.At.Tier] += size
		}
		imported = imported || self.IsFar(b.from)
	}
	return imported
}

func (t *Table) remove(part *Partial) {
	t.partials = slices.DeleteFunc(t.partials, func(other *Partial) bool { return other == part })
	t.byPiece[part.Piece] = nil
}
