// Package haves tells peers which pieces we hold, and decides how soon each peer hears of a new one.
//
// Every host of a site gains every piece. If each sent a Have to each of its far peers at once, the
// news of one piece would cross the border hundreds of times. So a peer that may be waiting for a
// piece hears of it at once, and the others hear of several pieces together, a little later.
package haves

import (
	"math"
	"slices"
	"time"

	"hither/internal/core/swarm/choke"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
)

const (
	// batchBytes is how much content a batch for a far peer must announce to be sent early.
	batchBytes = 2 << 20
	// minBatchGap is the least time between two such batches to a peer that is not interested.
	minBatchGap = time.Second
	// smallBatchDelay is how long a smaller batch waits.
	smallBatchDelay = 4 * time.Second
	// uselessNewsDelay is how long news waits if the peer can use it only to see how far we are,
	// because it holds the piece or leaves importing to its gates. Such news also goes out with
	// any that is more urgent.
	uselessNewsDelay = 30 * time.Second
)

// A Peer is what one peer knows of our pieces.
type Peer struct {
	*protocol.Peer
	holdings *inventory.Holdings
	gate     *gates.Peer
	slot     *choke.Peer

	told   int           // The peer has heard of this many pieces of Announcer.gained.
	dueAt  time.Duration // This is when it must hear of the rest.
	toldAt time.Duration

	holdsLatest bool // The peer held our latest piece when we gained it.
}

// NewPeer returns the record of a peer that has just connected. The announcer only reads the
// records that it is given.
func NewPeer(p *protocol.Peer, holdings *inventory.Holdings, gate *gates.Peer, slot *choke.Peer) Peer {
	return Peer{Peer: p, holdings: holdings, gate: gate, slot: slot}
}

// An Announcer sends the Have, Bitfield, HaveAll and HaveNone messages of one swarm.
type Announcer struct {
	batches   bool
	self      *protocol.Self
	inventory *inventory.Inventory
	out       *protocol.Outbox

	peers   []*Peer
	initial int   // This is how many pieces we had before there was any peer to tell.
	gained  []int // These are our other pieces, in the order in which we gained them.
	dueAt   time.Duration
}

// New returns an announcer. It batches news for far peers only if batches is set.
func New(batches bool, self *protocol.Self, inv *inventory.Inventory, out *protocol.Outbox) *Announcer {
	return &Announcer{batches: batches, self: self, inventory: inv, out: out}
}

// Add takes a peer that has connected, and tells it what we hold.
func (a *Announcer) Add(p *Peer) {
	a.peers = append(a.peers, p)
	p.told = len(a.gained)
	switch fast := p.Dialect == protocol.Fast; {
	case fast && a.inventory.Loaded() && a.held() == a.inventory.Pieces():
		a.out.Send(p.Peer, protocol.HaveAll, protocol.Block{})
	case a.held() > 0:
		a.out.SendMessage(p.Peer, protocol.Message{Kind: protocol.Bitfield, Pieces: slices.Clone(a.inventory.Have())})
	case fast:
		a.out.Send(p.Peer, protocol.HaveNone, protocol.Block{})
	}
}

// Sweep forgets the peers that are closed.
func (a *Announcer) Sweep() {
	a.peers = slices.DeleteFunc(a.peers, func(p *Peer) bool { return p.Closed })
}

// Load takes the pieces that were on disk when the inventory was loaded. The caller must then
// call Flush for each peer that is connected already.
func (a *Announcer) Load() {
	if len(a.peers) > 0 {
		a.gained = slices.Collect(a.inventory.Have().All())
	} else {
		a.initial = a.inventory.Have().Count()
	}
}

// News describes a piece that we have just gained.
type News struct {
	Piece      int
	Imported   bool             // Some of it came from outside our site.
	SlowUplink bool             // Our uplink is slow, so far peers have to wait for a slot.
	Claimed    []*protocol.Peer // These peers have heard our claim on the piece.
}

// Announce tells each peer of a new piece, now or in a later batch.
func (a *Announcer) Announce(now time.Duration, news News) {
	a.gained = append(a.gained, news.Piece)
	// This loop is separate, and has no branch, so that the processor fetches the holdings of many
	// peers from memory at once.
	for _, p := range a.peers {
		p.holdsLatest = p.holdings.Has(news.Piece)
	}
	for _, p := range a.peers {
		due := now + a.delay(now, p, &news)
		if due > now && !p.holdsLatest && slices.Contains(news.Claimed, p.Peer) {
			due = now // Otherwise our claim would become overdue at that peer.
		}
		if p.told == len(a.gained)-1 || due < p.dueAt {
			p.dueAt = due
		}
		a.flushIfDue(now, p)
	}
}

// delay returns how long news may be kept from a peer.
func (a *Announcer) delay(now time.Duration, p *Peer, news *News) time.Duration {
	switch {
	case a.inventory.Complete():
		return 0
	case p.holdsLatest:
		return uselessNewsDelay
	case news.SlowUplink && p.slot.Interested && !p.slot.Unchoked && (!a.batches || a.self.IsFar(p.Peer) && !news.Imported):
		return choke.Round // The peer is waiting for a slot already, and hears everything when it gets one.
	case !a.batches || !a.self.IsFar(p.Peer) || news.Imported && p.gate.IsGate():
		return 0
	case !p.gate.IsGate() && !p.slot.Interested:
		return uselessNewsDelay
	case (len(a.gained)-p.told)*a.inventory.Layout.PieceLength < batchBytes:
		return smallBatchDelay
	case p.slot.Interested:
		return 0
	}
	return max(0, p.toldAt+minBatchGap-now)
}

// Tick sends the batches that are due.
func (a *Announcer) Tick(now time.Duration) {
	if now < a.dueAt {
		return
	}
	a.dueAt = math.MaxInt64
	for _, p := range a.peers {
		if p.told < len(a.gained) {
			a.flushIfDue(now, p)
		}
	}
}

// flushIfDue tells a peer our news if that is due, and otherwise has a later Tick do so.
func (a *Announcer) flushIfDue(now time.Duration, p *Peer) {
	if p.dueAt <= now {
		a.Flush(now, p)
	} else {
		a.dueAt = min(a.dueAt, p.dueAt)
	}
}

// Flush tells a peer of every piece that it has not heard of yet.
func (a *Announcer) Flush(now time.Duration, p *Peer) {
	switch untold := a.gained[p.told:]; {
	case len(untold) > 1 && a.held() == a.inventory.Pieces() && p.Cooperates() && p.Dialect == protocol.Fast:
		// A stock client accepts HaveAll only as the first message.
		a.out.Send(p.Peer, protocol.HaveAll, protocol.Block{})
	case len(untold) > 0:
		a.out.SendMessage(p.Peer, protocol.Message{Kind: protocol.Have, Block: protocol.Block{Piece: untold[0]}, Also: slices.Clip(untold[1:])})
	}
	p.told, p.toldAt = len(a.gained), now
}

// held returns how many pieces we have.
func (a *Announcer) held() int { return a.initial + len(a.gained) }
