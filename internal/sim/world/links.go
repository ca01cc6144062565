package world

import (
	"time"

	"hither/internal/core/swarm/protocol"
	"hither/internal/sim/flow"
)

// links holds the network's links of limited capacity, and moves the streams' bytes over them.
type links struct {
	step     time.Duration
	capacity []float64 // It holds the bytes that each link carries in a step.
	streams  []*stream // These have blocks to send.
	flows    []flow.Flow
	sharer   flow.Sharer
}

// add adds a link and returns it, or returns nothing if the rate has no limit.
func (l *links) add(rate Rate) []flow.Link {
	if rate == 0 {
		return nil
	}
	l.capacity = append(l.capacity, float64(rate)*l.step.Seconds())
	return []flow.Link{flow.Link(len(l.capacity) - 1)}
}

// enqueue adds a block to a stream.
func (l *links) enqueue(s *stream, b protocol.Block) {
	if len(s.blocks) == 0 {
		s.left = float64(b.Length)
	}
	s.blocks = append(s.blocks, b)
	s.queued += float64(b.Length)
	if !s.active {
		s.active = true
		l.streams = append(l.streams, s)
	}
}

// transfer shares the links among the busy streams, and moves one step's worth of bytes on each.
func (l *links) transfer() {
	l.flows = l.flows[:0]
	busy := l.streams[:0]
	for _, s := range l.streams {
		s.active = len(s.blocks) > 0 && !s.severed
		if s.active {
			busy = append(busy, s)
			l.flows = append(l.flows, flow.Flow{Path: s.path, Demand: s.queued})
		}
	}
	clear(l.streams[len(busy):])
	l.streams = busy
	l.sharer.Share(l.capacity, l.flows)
	for i, s := range busy {
		s.advance(l.flows[i].Got)
	}
}

// A stream is the blocks that wait to cross one direction of a connection, in order.
type stream struct {
	sender  sender
	path    flow.Path
	traffic *Traffic

	blocks  []protocol.Block
	queued  float64 // This many bytes of all the blocks have yet to be sent.
	left    float64 // This many bytes of the first block have yet to be sent.
	severed bool    // A partition drops all that is sent.
	active  bool    // It is in links.streams.
}

// A sender owns a stream: it is a host's endpoint, or a request that an origin serves.
type sender interface {
	// sent is called when the last byte of a block has left.
	sent(b protocol.Block)
	// advanced is called after each step in which the stream was busy, with the bytes that left.
	advanced(bytes float64)
}

// advance sends bytes, and tells the sender of each block that they complete.
func (s *stream) advance(bytes float64) {
	all := bytes == s.queued // Rounding must not leave a fraction of the last block behind.
	s.queued -= bytes
	s.left -= bytes
	sent := 0
	for sent < len(s.blocks) && (all || s.left <= 0) {
		s.traffic.Payload += int64(s.blocks[sent].Length)
		s.sender.sent(s.blocks[sent])
		sent++
		if sent < len(s.blocks) {
			s.left += float64(s.blocks[sent].Length)
		}
	}
	if sent > 0 {
		s.blocks = append(s.blocks[:0], s.blocks[sent:]...)
	}
	if len(s.blocks) == 0 {
		s.queued = 0
	}
	s.sender.advanced(bytes)
}
