package world

import (
	"fmt"
	"net/netip"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/sim/flow"
)

const (
	// dialTimeout is how long a call into a partition rings.
	dialTimeout = 10 * time.Second
	// deadAfter is how long a connection through a partition takes to be given up.
	deadAfter = 5 * time.Minute

	// packetBytes is the headers of a small TCP packet and of its acknowledgement.
	packetBytes = 2 * 66
	// openingBytes is one side's TCP, BitTorrent and extension handshakes.
	openingBytes = 3*packetBytes + 68 + 150
)

// An end is one host's side of a connection.
type end struct {
	host    *Host
	other   *end
	conn    swarm.Conn
	delay   int
	traffic *Traffic
	sentAt  int  // the last step in which it sent a control message
	known   bool // the host's swarm has it, or had
	closed  bool
	severed bool // a partition swallows what it sends

	path    flow.Path
	blocks  []swarm.Block // being sent
	queued  float64       // bytes of those still to go
	left    float64       // bytes of the first
	room    float64       // how many bytes the socket takes
	unacked int           // how many of the last are not yet reported as Uploaded
	active  bool          // it is in World.sending
}

type news uint8

const (
	message news = iota
	ringing
	answered
	hungUp
)

// An envelope is an event on its way. It is small because there are very many.
type envelope struct {
	to                   *end
	bulky                *swarm.Message // for the few messages that are more than a block
	also                 []int
	piece, begin, length int32
	news                 news
	kind                 swarm.Kind
	on                   bool
}

// post sends something to the other end.
func (e *end) post(env envelope) {
	if to := e.other.host; to.Online && !e.severed {
		w := to.w
		env.to = e.other
		slot := &to.inbox[(w.step+e.delay)%w.horizon]
		*slot = append(*slot, env)
	}
}

func (e *end) charge(bytes int64) {
	if step := e.host.w.step; e.sentAt != step { // one step's messages share a packet
		e.sentAt = step
		bytes += packetBytes
	}
	e.traffic.Control += bytes
	e.host.Control += bytes
}

func (e *end) send(m *swarm.Message) {
	if m.Kind == swarm.Piece {
		e.queue(m.Block)
		return
	}
	env := envelope{kind: m.Kind, on: m.On, also: m.Also, piece: int32(m.Piece), begin: int32(m.Begin), length: int32(m.Length)}
	if m.Pieces != nil || m.Gates != nil {
		env.bulky = new(*m)
	}
	e.charge(wireBytes(m))
	e.post(env)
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
	return &end{host: from, delay: r.delay, traffic: &w.Traffic[from.Site][to.Site], sentAt: -1, path: r.path.Through(from.up...).Through(to.down...)}
}

func (h *Host) dial(addr netip.AddrPort) {
	w, callee := h.w, h.w.hostAt(addr)
	ours, theirs := w.newEnd(h, callee), w.newEnd(callee, h)
	ours.other, theirs.other = theirs, ours
	wait := 2 * time.Duration(ours.delay) * w.cfg.Step
	if w.Apart(h, callee) {
		wait = dialTimeout
	} else {
		ours.post(envelope{news: ringing})
	}
	// If the callee has not answered by then, it is gone or cut off.
	w.At(w.now+wait, func() {
		if !theirs.known && h.Online {
			h.step(swarm.DialFailed{Addr: addr})
		}
	})
}

func (h *Host) take(env *envelope) {
	e := env.to
	switch {
	case e.closed:
	case env.news == ringing:
		e.post(envelope{news: answered})
		h.connect(e, false)
	case env.news == answered:
		h.connect(e, true)
	case env.news == hungUp:
		e.lose()
	case env.bulky != nil:
		h.step(swarm.Received{Conn: e.conn, Message: *env.bulky})
	default:
		block := swarm.Block{Piece: int(env.piece), Begin: int(env.begin), Length: int(env.length)}
		h.step(swarm.Received{Conn: e.conn, Message: swarm.Message{Kind: env.kind, On: env.on, Block: block, Also: env.also}})
	}
}

func (h *Host) connect(e *end, outgoing bool) {
	w, peer := h.w, e.other.host
	e.conn, e.known = swarm.Conn(len(h.ends)), true
	h.ends = append(h.ends, e)
	h.open++
	e.charge(openingBytes)
	at := w.locate(h, peer)
	h.step(swarm.Connected{Conn: e.conn, Addr: peer.addr(), ID: peer.id, At: at, Outgoing: outgoing, Fast: true})
	h.step(swarm.Greeted{Conn: e.conn, At: at, Cooperates: peer.Policy.Imports, Port: peer.addr().Port(), Queue: swarm.MaxQueue})
	if h.Connections = max(h.Connections, h.open); h.open > h.Policy.MaxPeers {
		w.Fail(fmt.Errorf("host %d holds %d connections, over its limit of %d", h.Index, h.open, h.Policy.MaxPeers))
	}
	if !peer.Online {
		e.lose()
	} else if w.Apart(h, peer) {
		e.sever()
	}
}

// hangUp closes this end, and tells the other.
func (e *end) hangUp() {
	e.closed, e.blocks = true, nil
	e.host.ends[e.conn] = nil
	e.host.open--
	e.post(envelope{news: hungUp})
}

// lose tells the host that the connection has ended.
func (e *end) lose() {
	if !e.closed {
		e.hangUp()
		e.host.step(swarm.Disconnected{Conn: e.conn})
	}
}

func (e *end) sever() {
	if w := e.host.w; !e.severed {
		e.severed = true
		w.At(w.now+deadAfter, e.lose)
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
				e.lose()
			}
		}
	}
}
