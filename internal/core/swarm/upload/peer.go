// Package upload serves our pieces to peers.
//
// [Slots] decides whom to serve. It runs the choker, sets the number of slots from the speed of our
// uplink, and exempts from them the peers that the import rule relies on. [Sender] queues the requests of
// those peers, and hands their blocks to the driver as fast as the rate limit and the quota allow.
package upload

import (
	"time"

	"hither/internal/core/swarm/choke"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/haves"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
)

// noPiece stands in for the number of a piece when there is none.
const noPiece = -1

// An access says what a peer may ask us for, as we have last told it.
type access uint8

const (
	// choked means that the peer may ask for nothing. Its queue is empty.
	choked access = iota
	// finishing means that the peer is choked, but may still ask for one piece, up to that piece's size.
	// Its queue holds only blocks of that piece. Only a peer with the fast extension gets here.
	finishing
	// unchoked means that the peer may ask for any piece that we have.
	unchoked
)

// A spareState says where a peer stands with regard to our spare capacity.
type spareState uint8

const (
	spareUnwanted spareState = iota // The peer has not sent NeedSpare, or has taken it back.
	spareNeeded                     // It has sent NeedSpare, and has no offer from us.
	spareOffered                    // It has sent NeedSpare, and we have answered with OfferSpare.
)

// A Peer is one peer as we upload to it.
type Peer struct {
	*protocol.Peer
	access access
	spare  spareState
	slot   choke.Peer

	holdings *inventory.Holdings
	gate     *gates.Peer
	haves    *haves.Peer

	queue     []protocol.Block // The peer has asked for these blocks, and the driver does not have them yet.
	sending   int              // The driver has this many blocks that have not left for the network.
	meter     rate.Meter
	activeAt  time.Duration // This is when the peer last asked for a block, was sent one, or was invited to ask.
	lastPiece int           // This is the piece of its last request, or noPiece.

	// These are used only while the peer is finishing.
	finishPiece int
	finishBytes int // This is how many more bytes it may ask for.
}

// NewPeer returns the record of a peer that has just connected.
func NewPeer(p *protocol.Peer, holdings *inventory.Holdings, gate *gates.Peer, news *haves.Peer) Peer {
	return Peer{Peer: p, holdings: holdings, gate: gate, haves: news, lastPiece: noPiece, slot: choke.Peer{Cost: p.At.Rank()}}
}

// Slot returns the peer as the choker sees it. The caller must not change it.
func (p *Peer) Slot() *choke.Peer { return &p.slot }

// Sending returns how many of the peer's blocks the driver holds.
func (p *Peer) Sending() int { return p.sending }

// Rate returns the bytes a second that we send to the peer, for a status report.
func (p *Peer) Rate(now time.Duration) float64 { return p.meter.Peek(now) }

// Relocated must be called after the peer's location has changed.
func (p *Peer) Relocated() { p.slot.Cost = p.At.Rank() }

// Credit counts bytes that the peer has sent us, which earn it a slot by tit-for-tat.
func (p *Peer) Credit(bytes int) { p.slot.Received += int64(bytes) }

// mayAskFor reports whether the peer is entitled to a block.
func (p *Peer) mayAskFor(b protocol.Block) bool {
	return p.access == unchoked || p.access == finishing && b.Piece == p.finishPiece && b.Length <= p.finishBytes
}
