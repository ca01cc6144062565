package world

import (
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

// dialTimeout is how long a dial into a partition takes to fail.
const dialTimeout = 10 * time.Second

// sockets holds a host's connections to peers, and the packets that are on their way to it.
type sockets struct {
	host    *Host
	byConn  []*endpoint // It is indexed by protocol.Conn. That of a closed connection or an origin has nil.
	open    int         // It counts the endpoints in byConn.
	drained []*endpoint // The last step made room in the send buffers of these.
	inbox   [][]packet  // It is a ring, indexed by the step of arrival.
}

// all yields the open endpoints.
func (s *sockets) all(yield func(*endpoint) bool) {
	for _, e := range s.byConn {
		if e != nil && !yield(e) {
			return
		}
	}
}

// newConn returns a Conn that the host has not used yet.
func (s *sockets) newConn() protocol.Conn {
	s.byConn = append(s.byConn, nil)
	return protocol.Conn(len(s.byConn) - 1)
}

// dial carries out a protocol.Dial.
func (s *sockets) dial(addr netip.AddrPort) {
	h, w := s.host, s.host.w
	callee := w.hostAt(addr)
	ours, theirs := newEndpoint(h, callee), newEndpoint(callee, h)
	ours.other, theirs.other = theirs, ours
	if w.cfg.Blob != nil {
		s.openStream(ours)
		return
	}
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

// openStream is the rest of dial between members. A stream on their standing link needs no
// handshake, so it opens whether or not the callee is there to answer.
func (s *sockets) openStream(ours *endpoint) {
	h, w := s.host, s.host.w
	w.At(w.now, func() {
		if !h.Online {
			return
		}
		if !w.Apart(h, ours.other.host) {
			ours.transmit(packet{typ: streamPacket})
		}
		s.connect(ours, true)
	})
}

// receiveAll handles the packets that arrive in this step.
func (s *sockets) receiveAll() {
	arrived := &s.inbox[s.host.w.step%len(s.inbox)]
	for i := range *arrived {
		s.receive(&(*arrived)[i])
	}
	clear(*arrived)
	*arrived = (*arrived)[:0]
}

func (s *sockets) receive(p *packet) {
	h, e := s.host, p.to
	switch {
	case e.closed:
	case p.typ == dialPacket:
		e.transmit(packet{typ: acceptPacket})
		s.connect(e, false)
	case p.typ == streamPacket:
		s.connect(e, false)
	case p.typ == acceptPacket:
		s.connect(e, true)
	case p.typ == closePacket:
		e.disconnect()
	case p.typ == exchangePacket:
		e.receiveExchange(p.also)
	case p.whole != nil:
		h.step(swarm.Received{Conn: e.conn, Message: *p.whole})
	default:
		block := protocol.Block{Piece: int(p.piece), Begin: int(p.begin), Length: int(p.length)}
		if p.corrupt {
			h.audit.noteCorruptSender(e.other.host)
		}
		h.stepWithBlock(swarm.Received{Conn: e.conn, Message: protocol.Message{Kind: p.kind, On: p.on, Block: block, Also: p.also}}, p.corrupt)
	}
}

// connect tells the swarm of a new connection, and of the peer's extension handshake on it.
func (s *sockets) connect(e *endpoint, outgoing bool) {
	h, w, peer := s.host, s.host.w, e.other.host
	e.conn, e.opened = s.newConn(), true
	s.byConn[e.conn] = e
	s.open++
	if w.cfg.Blob == nil {
		e.countControl(handshakeBytes)
	}
	at := w.locate(h, peer)
	h.step(swarm.Connected{Conn: e.conn, Addr: peer.addr(), ID: peer.id, At: at, Outgoing: outgoing, Fast: true})
	e.sendExchange()
	h.step(swarm.Greeted{Conn: e.conn, At: at, Cooperates: peer.Policy.Imports, Port: peer.addr().Port(), Queue: protocol.MaxQueue})
	h.Connections = max(h.Connections, s.open)
	h.audit.checkConnections(s.open)
	if !peer.Online {
		e.disconnect()
	} else if w.Apart(h, peer) {
		e.sever()
	}
}

// remove forgets an endpoint that has closed.
func (s *sockets) remove(e *endpoint) {
	s.byConn[e.conn] = nil
	s.open--
}

// refill lets the swarm fill the send buffers that the last step drained.
func (s *sockets) refill() {
	for _, e := range s.drained {
		for e.hasRoom() {
			blocks := e.unreported
			e.unreported = 0
			s.host.step(swarm.Uploaded{Conn: e.conn, Blocks: blocks})
		}
	}
	s.drained = s.drained[:0]
}

// exchangePeers sends the peer exchange messages that are due.
func (s *sockets) exchangePeers() {
	w := s.host.w
	if w.cfg.NoExchange {
		return
	}
	for e := range s.all {
		if e.exchange.Due(w.now) {
			e.sendExchange()
		}
	}
}

// closeAll closes every connection because the host leaves, and also those that a peer has
// accepted or opened without the host's knowing it yet.
func (s *sockets) closeAll() {
	for e := range s.all {
		e.close()
	}
	for _, p := range slices.Concat(s.inbox...) {
		if p.typ == acceptPacket || p.typ == streamPacket {
			p.to.transmit(packet{typ: closePacket})
		}
	}
	s.inbox, s.byConn = nil, nil
}
