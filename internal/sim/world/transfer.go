package world

import (
	"hither/internal/core/swarm"
	"hither/internal/sim/flow"
)

// socketBuffer is how much a socket takes beyond what it can send in the next
// two steps. The rest waits in the swarm, where it can still be cancelled.
const socketBuffer = 64 << 10

func (e *end) queue(b swarm.Block) {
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
		e.advance(w.flows[i].Got)
	}
}

func (e *end) advance(bytes float64) {
	all := bytes == e.queued // rounding must not leave a sliver behind
	e.queued -= bytes
	e.headway += bytes
	sent := 0
	for ; sent < len(e.blocks) && (all || e.headway >= float64(e.blocks[sent].Length)); sent++ {
		b := e.blocks[sent]
		e.headway = max(0, e.headway-float64(b.Length))
		e.traffic.Payload += int64(b.Length)
		e.post(envelope{kind: swarm.Piece, piece: int32(b.Piece), begin: int32(b.Begin), length: int32(b.Length)})
	}
	e.blocks = append(e.blocks[:0], e.blocks[sent:]...)

	for e.unacked > 0 && !e.closed && e.queued <= socketBuffer+2*bytes+float64(e.host.w.cfg.Layout.Block) {
		blocks := e.unacked
		e.unacked = 0
		e.host.step(swarm.Uploaded{Conn: e.conn, Blocks: blocks})
	}
}
