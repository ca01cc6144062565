package requests

import (
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/source"
)

// A Partial is a piece whose download has started, and which is not verified yet.
//
// Each of its blocks is free, requested or received. A requested block may be outstanding at
// several peers at once. A received block is outstanding nowhere.
type Partial struct {
	Piece int
	// Owner is the source that the piece was last assigned to.
	Owner *source.Source

	blocks      []block
	free        int
	outstanding int
	missing     int
	bytes       int64 // This is the content of the received blocks.
	cursor      int   // No block before this one is free.
	idleSince   time.Duration
	costliest   place.Cost
}

type block struct {
	outstanding int
	// requestedAt is when the block was last asked of a peer that is likely to answer, and tries
	// is how often that has happened.
	requestedAt time.Duration
	tries       int
	from        *protocol.Peer // It is nil until the block is received.
}

// Blocks returns the number of blocks in the piece.
func (p *Partial) Blocks() int { return len(p.blocks) }

// Free returns how many blocks are neither requested nor received.
func (p *Partial) Free() int { return p.free }

// Outstanding returns how many requests for the piece are outstanding, at all peers together.
func (p *Partial) Outstanding() int { return p.outstanding }

// Missing returns how many blocks are not received. At zero the piece is being verified.
func (p *Partial) Missing() int { return p.missing }

// IdleSince returns when a request for the piece last ended, or else when the piece was started.
func (p *Partial) IdleSince() time.Duration { return p.idleSince }

// Costliest returns the highest cost among the peers that were ever asked for the piece.
func (p *Partial) Costliest() place.Cost { return p.costliest }

// FirstFree returns the number of the first free block. There must be one.
func (p *Partial) FirstFree() int {
	for p.blocks[p.cursor].outstanding > 0 || p.blocks[p.cursor].from != nil {
		p.cursor++
	}
	return p.cursor
}

// Late reports whether block i is outstanding, and has been for at least the given time.
func (p *Partial) Late(now time.Duration, i int, after time.Duration) bool {
	b := &p.blocks[i]
	return b.outstanding > 0 && b.from == nil && now-b.requestedAt >= after
}

// LastSender returns the peer that sent the block at the end of the piece.
func (p *Partial) LastSender() *protocol.Peer { return p.blocks[len(p.blocks)-1].from }

// Senders returns the peer that sent each block.
func (p *Partial) Senders() []*protocol.Peer {
	senders := make([]*protocol.Peer, len(p.blocks))
	for i, b := range p.blocks {
		senders[i] = b.from
	}
	return senders
}

func (p *Partial) addRequest(i int) {
	b := &p.blocks[i]
	if b.outstanding == 0 {
		p.free--
	}
	b.outstanding++
	p.outstanding++
}

func (p *Partial) removeRequest(now time.Duration, i int) {
	b := &p.blocks[i]
	b.outstanding--
	p.outstanding--
	p.idleSince = now
	if b.outstanding == 0 && b.from == nil {
		p.free++
		p.cursor = min(p.cursor, i)
	}
}
