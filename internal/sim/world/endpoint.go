package world

import (
	"time"

	"hither/internal/core/exchange"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

const (
	// deadAfter is how long a connection through a partition takes to be given up.
	deadAfter = 5 * time.Minute
	// sendBuffer is how much a socket takes beyond what it can send in the next two steps.
	// The rest waits in the swarm, where it can still be cancelled.
	sendBuffer = 64 << 10
)

// An endpoint is one host's side of a connection to another host.
type endpoint struct {
	stream // It holds the blocks that this side is sending.

	host   *Host
	other  *endpoint
	conn   protocol.Conn
	delay  int  // A packet takes this many steps to the other endpoint.
	sentAt int  // This is the last step in which it sent a control message.
	opened bool // The host's swarm has been told that it is Connected. It stays set once closed is.
	closed bool

	exchange exchange.Session

	room       float64 // The socket takes this many bytes.
	unreported int     // The swarm has yet to hear of this many queued blocks as Uploaded.
}

func newEndpoint(from, to *Host) *endpoint {
	w := from.w
	r := w.routes[from.Site][to.Site]
	e := &endpoint{host: from, delay: r.delay, sentAt: -1}
	e.stream = stream{sender: e, traffic: &w.Traffic[from.Site][to.Site], path: r.path.Through(from.up...).Through(to.down...)}
	return e
}

// transmit puts a packet in the other host's inbox, for the step in which it arrives.
func (e *endpoint) transmit(p packet) {
	if to := e.other.host; to.Online && !to.frozen && !e.severed {
		w := to.w
		p.to = e.other
		slot := &to.sockets.inbox[(w.step+e.delay)%w.horizon]
		*slot = append(*slot, p)
	}
}

// countControl adds bytes to the control traffic. The messages of one step share a packet's headers.
func (e *endpoint) countControl(bytes int64) {
	if step := e.host.w.step; e.sentAt != step {
		e.sentAt = step
		bytes += packetBytes
	}
	e.traffic.Control += bytes
	e.host.Control += bytes
}

func (e *endpoint) send(m *protocol.Message) {
	if m.Kind == protocol.Piece {
		e.unreported++
		e.host.w.links.enqueue(&e.stream, m.Block)
		return
	}
	p := packet{kind: m.Kind, on: m.On, also: m.Also, piece: int32(m.Piece), begin: int32(m.Begin), length: int32(m.Length)}
	if m.Pieces != nil || m.Gates != nil {
		p.whole = new(*m)
	}
	e.countControl(wireBytes(m))
	e.transmit(p)
}

// sent implements sender.
func (e *endpoint) sent(b protocol.Block) {
	corrupt := e.host.Corrupt != nil && e.host.Corrupt(b)
	e.transmit(packet{kind: protocol.Piece, piece: int32(b.Piece), begin: int32(b.Begin), length: int32(b.Length), corrupt: corrupt})
}

// advanced implements sender.
func (e *endpoint) advanced(bytes float64) {
	e.room = sendBuffer + 2*bytes + float64(e.host.w.cfg.Layout.Block)
	if e.hasRoom() {
		e.host.sockets.drained = append(e.host.sockets.drained, e)
	}
}

// hasRoom reports whether to tell the swarm that it may send more blocks.
func (e *endpoint) hasRoom() bool { return e.unreported > 0 && !e.closed && e.queued <= e.room }

// close closes this endpoint, and tells the other.
func (e *endpoint) close() {
	e.closed, e.blocks = true, nil
	e.host.sockets.remove(e)
	e.transmit(packet{typ: closePacket})
}

// disconnect closes this endpoint, and tells the host's swarm that the connection was lost.
func (e *endpoint) disconnect() {
	if !e.closed {
		e.close()
		e.host.step(swarm.Disconnected{Conn: e.conn})
	}
}

// sever makes the network drop all that this endpoint sends, until the connection times out.
func (e *endpoint) sever() {
	if w := e.host.w; !e.severed {
		e.severed = true
		w.At(w.now+deadAfter, e.disconnect)
	}
}
