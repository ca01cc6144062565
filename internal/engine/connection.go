package engine

import (
	"net/netip"

	"hither/internal/core/exchange"
	"hither/internal/core/piecelayers"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/session"
	"hither/internal/locate"
	"hither/internal/transport"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// The numbers under which we receive extension messages.
const (
	metadataExtension peer.Extension = iota + 1
	exchangeExtension
	hitherExtension
)

// A connection is the loop's view of one peer. Each part that keeps state for every peer has a field here.
type connection struct {
	id        protocol.Conn
	addr      netip.AddrPort
	theirs    peer.Handshake
	encrypted bool
	outgoing  bool

	conn      transport.Conn
	session   *session.Session
	unflushed *[]*connection // The connection adds itself to this list when it has something to flush.
	closed    bool
	uploaded  bool // We have sent it a block.

	// hello is what the peer has said in its extension handshakes.
	hello    peer.Hello
	greeting greetingState
	evidence locate.Peer // The locator derives at from this.
	at       place.Location

	gotDHTPort bool // The peer has told us the port of its DHT node.
	exchange   exchange.Session
	metadata   metadataPeer
	layers     piecelayers.Peer[metainfo.HashRange]
	hashes     hashClient
	vouches    vouchPeer
}

// greetingState is how far two peers have come in telling each other who and where they are.
type greetingState struct {
	sent bool // We have told the peer our place.
	// done says that the swarm has had the Greeted event. That happens when a stock peer's
	// extension handshake arrives, or a Hither peer's greeting.
	done  bool
	moves int // It counts how often the peer has changed the place that it claims.
}

// listens returns the address at which the peer takes connections. Its port is 0 if that is not known.
func (c *connection) listens() netip.AddrPort {
	if c.outgoing {
		return c.addr
	}
	return netip.AddrPortFrom(c.addr.Addr(), c.hello.Port)
}

func (c *connection) send(m peer.Message) {
	c.markUnflushed()
	c.session.Send(m)
}

// sendExtended sends an extension message under the peer's number for it. That number is 0 if
// the peer lacks the extension, and nothing is sent then.
func (c *connection) sendExtended(kind peer.Extension, body []byte) {
	if kind != 0 {
		c.send(peer.Extend(kind, body))
	}
}

func (c *connection) sendBlock(b protocol.Block, content session.Content, pieceLength int64) {
	c.markUnflushed()
	c.uploaded = true
	c.session.SendBlock(b, content, int64(b.Piece)*pieceLength+int64(b.Begin))
}

func (c *connection) markUnflushed() {
	if !c.session.Pending() {
		*c.unflushed = append(*c.unflushed, c)
	}
}

// A sessionOwner turns what happens to a connection's session into inputs.
type sessionOwner struct {
	inbox *inbox
	conn  *connection
}

func (o sessionOwner) Received(b session.Batch) bool { return o.inbox.send(messagesRead{o.conn, b}) }

func (o sessionOwner) Uploaded(blocks int) {
	o.inbox.send(swarmEvent{swarm.Uploaded{Conn: o.conn.id, Blocks: blocks}})
}

func (o sessionOwner) Ended(cause error) { o.inbox.send(connectionEnded{o.conn, cause}) }

func (o sessionOwner) DiskFailed(err error) { o.inbox.stop(err) }
