package world

import (
	"hither/internal/core/swarm"
	"hither/internal/sim/flow"
)

// socketBuffer is how much a socket takes beyond what it can send in the next
// two steps. The rest waits in the swarm, where it can still be cancelled.
const socketBuffer = 64 << 10

func (e *end) queue(b swarm.Block) {
	if len(e.blocks) == 0 {
		e.left = float64(b.Length)
	}
	e.blocks = append(e.blocks, b)
	e.queued += float64(b.Length)
	e.unacked++
	if w := e.host.w; !e.active {
		e.active = true
		w.sending = append(w.sending, e)
	}
}

// transfer moves one step's worth of blocks.
func (w *World) transfer() {
	w.flows = w.flows[:0]
	busy := w.sending[:0]
	for _, e := range w.sending {
		if e.active = len(e.blocks) > 0 && !e.severed; e.active {
			busy = append(busy, e)
			w.flows = append(w.flows, flow.Flow{Path: e.path, Demand: e.queued})
		}
	}
	clear(w.sending[len(busy):])
	w.sending = busy
	w.sharer.Share(w.capacity, w.flows)
	for i, e := range busy {
		got := w.flows[i].Got
		e.room = socketBuffer + 2*got + float64(w.cfg.Layout.Block)
		if e.advance(got); e.hasRoom() {
			e.host.drained = append(e.host.drained, e)
		}
	}
}

func (e *end) advance(bytes float64) {
	all := bytes == e.queued // rounding must not leave a sliver behind
	e.queued -= bytes
	e.left -= bytes
	sent := 0
	for sent < len(e.blocks) && (all || e.left <= 0) {
		b := e.blocks[sent]
		e.traffic.Payload += int64(b.Length)
		e.post(envelope{kind: swarm.Piece, piece: int32(b.Piece), begin: int32(b.Begin), length: int32(b.Length)})
		if sent++; sent < len(e.blocks) {
			e.left += float64(e.blocks[sent].Length)
		}
	}
	if sent > 0 {
		e.blocks = append(e.blocks[:0], e.blocks[sent:]...)
	}
	if len(e.blocks) == 0 {
		e.queued = 0
	}
}

func (e *end) hasRoom() bool { return e.unacked > 0 && !e.closed && e.queued <= e.room }

// refill lets the swarm fill the sockets that the last step drained.
func (h *Host) refill() {
	for _, e := range h.drained {
		for e.hasRoom() {
			blocks := e.unacked
			e.unacked = 0
			h.step(swarm.Uploaded{Conn: e.conn, Blocks: blocks})
		}
	}
	h.drained = h.drained[:0]
}
