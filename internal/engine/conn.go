package engine

import (
	"cmp"
	"net"
	"net/netip"
	"syscall"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/locate"
	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// A conn is the loop's view of one connection. Its reader and its writer run in
// goroutines of their own.
type conn struct {
	id                 swarm.Conn
	addr               netip.AddrPort
	sock               net.Conn
	infoHash           metainfo.Hash // that the handshake settled on
	encrypted, webSeed bool
	outgoing           bool
	unread             []byte // what its reader is to take before anything from the socket
	peer               locate.Peer
	at                 place.Location
	extensions         bool
	closed             bool
	served             bool // we have sent it a block
	writer             *writer

	out   outgoing // since the last flush
	dirty bool

	hello    peer.Hello // theirs
	told     bool       // we have sent it our place
	moves    int        // how often it has changed its claim
	gavePort bool       // of its DHT node
	greeted  bool       // the swarm knows what it said
	metadata metadataPeer
	exchange exchangePeer
	layers   layerPeer
	proofs   proofPeer
}

// An arrival is a socket whose handshake is done.
type arrival struct {
	sock    net.Conn
	addr    netip.AddrPort
	theirs  peer.Handshake
	dialled time.Duration // how long it took us to dial, or 0 if the peer did
	unread  []byte        // messages that have been taken from sock already
}

// connected makes a connection of an arrival.
func (t *Torrent) connected(a arrival) {
	sock, addr, theirs, outgoing := a.sock, a.addr, a.theirs, a.dialled > 0
	watchLink(sock)
	t.lastConn++
	c := &conn{id: t.lastConn, addr: addr, sock: sock, outgoing: outgoing, unread: a.unread, extensions: theirs.Extensions, writer: newWriter(sock)}
	c.infoHash, c.encrypted = theirs.InfoHash, encrypted(sock)
	c.peer = locate.Peer{Addr: addr.Addr(), RTT: cmp.Or(shortestRoundTrip(sock), a.dialled)}
	c.at = t.locate(c.peer)
	t.conns[c.id] = c
	t.helpers.Go(func() {
		t.write(c)
		t.node.sockets.give()
	})
	t.log.Debug("connected", "peer", addr, "tier", c.at.Tier, "outgoing", outgoing, "encrypted", c.encrypted)
	v2 := t.names.Load().v2
	t.step(swarm.Connected{Conn: c.id, Addr: addr, ID: theirs.PeerID, At: c.at, Outgoing: outgoing, Fast: theirs.Fast, V2: !v2.IsZero() && c.infoHash == v2})
	if !c.closed {
		t.sendHello(c)
		if theirs.DHT {
			t.sendPort(c)
		}
		t.fetchLayers()
		t.helpers.Go(func() { t.read(c, sock) })
	}
}

// listens returns the address at which c's peer takes calls. Its port is 0 if that is not known.
func (c *conn) listens() netip.AddrPort {
	if c.outgoing {
		return c.addr
	}
	return netip.AddrPortFrom(c.addr.Addr(), c.hello.Port)
}

// transport returns the connection under sock's encryption, or sock if it has none.
func transport(sock net.Conn) net.Conn {
	if hidden, ok := sock.(*mse.Conn); ok {
		return hidden.NetConn()
	}
	return sock
}

// control calls f with the descriptor under sock, if it has one.
func control(sock net.Conn, f func(fd uintptr)) {
	if conn, ok := transport(sock).(syscall.Conn); ok {
		if raw, err := conn.SyscallConn(); err == nil {
			_ = raw.Control(f) // it fails only on a closed socket
		}
	}
}

// lost ends a connection for a reason that the swarm does not know of.
func (t *Torrent) lost(c *conn, cause error) {
	if !c.closed {
		t.log.Debug("disconnected", "peer", c.addr, "cause", cause)
		t.hangUp(c)
		t.step(swarm.Disconnected{Conn: c.id})
	}
}

// dropped carries out a Close action.
func (t *Torrent) dropped(c *conn, reason swarm.Reason) {
	if reason == swarm.BadData {
		t.log.Warn("dropped a peer", "peer", c.addr, "cause", reason)
	} else {
		t.log.Debug("dropped a peer", "peer", c.addr, "cause", reason)
	}
	t.hangUp(c)
}

func (t *Torrent) hangUp(c *conn) {
	c.flush(backlogFor(t.info))
	if c.hello.Port != 0 && t.mayHaveStrangers() {
		t.heardOf(c.listens())
	}
	c.closed = true
	c.writer.close()
	delete(t.conns, c.id)
}

func (t *Torrent) touch(c *conn) {
	if !c.dirty {
		c.dirty = true
		t.dirty = append(t.dirty, c)
	}
}

func (t *Torrent) sendWire(c *conn, m peer.Message) {
	t.touch(c)
	c.out.control = m.Append(c.out.control)
}

func (c *conn) flush(backlog int) {
	if c.dirty && !c.closed {
		c.writer.submit(&c.out, backlog)
	}
	c.dirty = false
}
