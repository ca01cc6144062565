package world

import (
	"fmt"
	"net/netip"
	"time"

	"hither/internal/core/exchange"
	"hither/internal/core/swarm"
)

const (
	// dialTimeout is how long a dial into a partition takes to fail.
	dialTimeout = 10 * time.Second
	// deadAfter is how long a connection through a partition takes to be given up.
	deadAfter = 5 * time.Minute

	// packetBytes is the headers of a small TCP packet and of its acknowledgement.
	packetBytes = 2 * 66
	// handshakeBytes is one side's TCP, BitTorrent and extension handshakes.
	handshakeBytes = 3*packetBytes + 68 + 150
)

// An end is one host's side of a connection to another host.
type end struct {
	stream // The blocks that it is sending.

	host   *Host
	other  *end
	conn   swarm.Conn
	delay  int  // The steps that a packet takes to the other end.
	sentAt int  // The last step in which it sent a control message.
	opened bool // The host's swarm has been told that it is Connected.
	closed bool

	exchange exchange.Session

	room       float64 // How many bytes the socket takes.
	unreported int     // How many queued blocks the swarm has yet to hear of as Uploaded.
}

// A packetType says whether a packet carries a message, or opens or closes its connection.
type packetType uint8

const (
	dataPacket packetType = iota
	dialPacket
	acceptPacket
	closePacket
	exchangePacket // Its also holds the indexes of the hosts that it adds.
)

// A packet is on its way to one end of a connection. It is small because there are very many.
type packet struct {
	to  *end
	typ packetType

	// These are the fields of a swarm.Message. The few messages that need more are in whole.
	kind                 swarm.Kind
	on                   bool
	corrupt              bool // The payload of this Piece message is wrong.
	piece, begin, length int32
	also                 []int
	whole                *swarm.Message
}

// transmit puts a packet in the other host's inbox, for the step in which it arrives.
func (e *end) transmit(p packet) {
	if to := e.other.host; to.Online && !e.severed {
		w := to.w
		p.to = e.other
		slot := &to.inbox[(w.step+e.delay)%w.horizon]
		*slot = append(*slot, p)
	}
}

// countControl adds bytes to the control traffic. The messages of one step share a packet's headers.
func (e *end) countControl(bytes int64) {
	if step := e.host.w.step; e.sentAt != step {
		e.sentAt = step
		bytes += packetBytes
	}
	e.traffic.Control += bytes
	e.host.Control += bytes
}

func (e *end) send(m *swarm.Message) {
	if m.Kind == swarm.Piece {
		e.unreported++
		e.host.w.enqueue(&e.stream, m.Block)
		return
	}
	p := packet{kind: m.Kind, on: m.On, also: m.Also, piece: int32(m.Piece), begin: int32(m.Begin), length: int32(m.Length)}
	if m.Pieces != nil || m.Gates != nil {
		p.whole = new(*m)
	}
	e.countControl(wireBytes(m))
	e.transmit(p)
}

// wireBytes returns the size of a control message. A request for a block larger
// than real peers take counts as the many that it stands for.
func wireBytes(m *swarm.Message) int64 {
	switch m.Kind {
	case swarm.Have, swarm.AllowedFast:
		return 9 * int64(1+len(m.Also))
	case swarm.Request, swarm.Cancel, swarm.Reject:
		return 17 * int64((m.Length+swarm.BlockSize-1)/swarm.BlockSize)
	case swarm.Claim, swarm.Release:
		return 11
	case swarm.Roster, swarm.Lead, swarm.Hungry, swarm.Spare, swarm.Referral:
		return 8 + 15*int64(len(m.Gates))
	case swarm.Skips, swarm.Defers:
		return 12 + 8*int64(len(m.Pieces))
	}
	return 5 + 8*int64(len(m.Pieces))
}

func (w *World) newEnd(from, to *Host) *end {
	r := w.routes[from.Site][to.Site]
	e := &end{host: from, delay: r.delay, sentAt: -1}
	e.stream = stream{sender: e, traffic: &w.Traffic[from.Site][to.Site], path: r.path.Through(from.up...).Through(to.down...)}
	return e
}

func (h *Host) dial(addr netip.AddrPort) {
	w, callee := h.w, h.w.hostAt(addr)
	ours, theirs := w.newEnd(h, callee), w.newEnd(callee, h)
	ours.other, theirs.other = theirs, ours
	wait := 2 * time.Duration(ours.delay) * w.cfg.Step
	if w.Apart(h, callee) {
		wait = dialTimeout
	} else {
		ours.transmit(packet{typ: dialPacket})
	}
	// If the callee has not accepted by then, it is gone or cut off.
	w.At(w.now+wait, func() {
		if !theirs.opened && h.Online {
			h.step(swarm.DialFailed{Addr: addr})
		}
	})
}

// receive handles a packet that has arrived.
func (h *Host) receive(p *packet) {
	e := p.to
	switch {
	case e.closed:
	case p.typ == dialPacket:
		e.transmit(packet{typ: acceptPacket})
		h.connect(e, false)
	case p.typ == acceptPacket:
		h.connect(e, true)
	case p.typ == closePacket:
		e.disconnect()
	case p.typ == exchangePacket:
		h.receiveExchange(e, p.also)
	case p.whole != nil:
		h.step(swarm.Received{Conn: e.conn, Message: *p.whole})
	default:
		block := swarm.Block{Piece: int(p.piece), Begin: int(p.begin), Length: int(p.length)}
		if p.corrupt {
			h.noteCorruptSender(e.other.host)
		}
		h.stepWithBlock(swarm.Received{Conn: e.conn, Message: swarm.Message{Kind: p.kind, On: p.on, Block: block, Also: p.also}}, p.corrupt)
	}
}

// connect tells the swarm of a new connection, and of the peer's extension handshake on it.
func (h *Host) connect(e *end, outgoing bool) {
	w, peer := h.w, e.other.host
	e.conn, e.opened = swarm.Conn(len(h.ends)), true
	h.ends = append(h.ends, e)
	h.open++
	e.countControl(handshakeBytes)
	at := w.locate(h, peer)
	h.step(swarm.Connected{Conn: e.conn, Addr: peer.addr(), ID: peer.id, At: at, Outgoing: outgoing, Fast: true})
	h.exchangeWith(e)
	h.step(swarm.Greeted{Conn: e.conn, At: at, Cooperates: peer.Policy.Imports, Port: peer.addr().Port(), Queue: swarm.MaxQueue})
	h.Connections = max(h.Connections, h.open)
	if h.open > h.Policy.MaxPeers {
		w.Fail(fmt.Errorf("host %d holds %d connections, over its limit of %d", h.Index, h.open, h.Policy.MaxPeers))
	}
	if !peer.Online {
		e.disconnect()
	} else if w.Apart(h, peer) {
		e.sever()
	}
}

// close closes this end, and tells the other.
func (e *end) close() {
	e.closed, e.blocks = true, nil
	e.host.ends[e.conn] = nil
	e.host.open--
	e.transmit(packet{typ: closePacket})
}

// disconnect closes this end, and tells the host's swarm that the connection was lost.
func (e *end) disconnect() {
	if !e.closed {
		e.close()
		e.host.step(swarm.Disconnected{Conn: e.conn})
	}
}

// sever has all that this end sends dropped, until the connection times out.
func (e *end) sever() {
	if w := e.host.w; !e.severed {
		e.severed = true
		w.At(w.now+deadAfter, e.disconnect)
	}
}

// Apart reports whether a partition lies between two hosts.
func (w *World) Apart(a, b *Host) bool { return w.cut != nil && w.cut(a, b) }

// Partition silently cuts every connection between hosts that cut, which must
// be symmetric, says are apart. With nil the partition heals, and the cut
// connections are reset. Call it only from a timer.
func (w *World) Partition(cut func(a, b *Host) bool) {
	w.cut = cut
	for _, h := range w.online {
		for _, e := range h.ends {
			if e != nil && w.Apart(h, e.other.host) {
				e.sever()
			} else if e != nil && e.severed {
				e.disconnect()
			}
		}
	}
}
