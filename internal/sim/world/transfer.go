package world

import (
	"hither/internal/core/swarm"
	"hither/internal/sim/flow"
)

// socketBuffer is how much a socket takes beyond what it can send in the next
// two steps. The rest waits in the swarm, where it can still be cancelled.
const socketBuffer = 64 << 10

// A stream is the blocks that wait to cross one direction of a connection, in order.
type stream struct {
	sender  sender
	path    flow.Path
	traffic *Traffic

	blocks  []swarm.Block
	queued  float64 // The bytes of all blocks that have yet to be sent.
	left    float64 // The bytes of the first block that have yet to be sent.
	severed bool    // A partition drops all that is sent.
	active  bool    // It is in World.streams.
}

// A sender owns a stream: it is a host's end of a connection, or an origin's.
type sender interface {
	// sent is called when the last byte of a block has left.
	sent(b swarm.Block)
	// advanced is called after each step in which the stream was busy, with the bytes that left.
	advanced(bytes float64)
}

// enqueue adds a block to a stream.
func (w *World) enqueue(s *stream, b swarm.Block) {
	if len(s.blocks) == 0 {
		s.left = float64(b.Length)
	}
	s.blocks = append(s.blocks, b)
	s.queued += float64(b.Length)
	if !s.active {
		s.active = true
		w.streams = append(w.streams, s)
	}
}

// transfer shares the links among the busy streams, and moves one step's worth of bytes on each.
func (w *World) transfer() {
	w.flows = w.flows[:0]
	busy := w.streams[:0]
	for _, s := range w.streams {
		s.active = len(s.blocks) > 0 && !s.severed
		if s.active {
			busy = append(busy, s)
			w.flows = append(w.flows, flow.Flow{Path: s.path, Demand: s.queued})
		}
	}
	clear(w.streams[len(busy):])
	w.streams = busy
	w.sharer.Share(w.capacity, w.flows)
	for i, s := range busy {
		s.advance(w.flows[i].Got)
	}
}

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

func (e *end) sent(b swarm.Block) {
	corrupt := e.host.Corrupt != nil && e.host.Corrupt(b)
	e.transmit(packet{kind: swarm.Piece, piece: int32(b.Piece), begin: int32(b.Begin), length: int32(b.Length), corrupt: corrupt})
}

func (e *end) advanced(bytes float64) {
	e.room = socketBuffer + 2*bytes + float64(e.host.w.cfg.Layout.Block)
	if e.hasRoom() {
		e.host.drained = append(e.host.drained, e)
	}
}

func (e *end) hasRoom() bool { return e.unreported > 0 && !e.closed && e.queued <= e.room }

// refill lets the swarm fill the sockets that the last step drained.
func (h *Host) refill() {
	for _, e := range h.drained {
		for e.hasRoom() {
			blocks := e.unreported
			e.unreported = 0
			h.step(swarm.Uploaded{Conn: e.conn, Blocks: blocks})
		}
	}
	h.drained = h.drained[:0]
}
