package engine

import (
	"net/netip"

	"hither/internal/core/outside"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/wire/peer"
)

// The numbers under which we receive extension messages.
const (
	metadataExtension peer.Extension = iota + 1
	exchangeExtension
	hitherExtension
)

func (t *Torrent) sendHello(c *conn) {
	if !c.extensions {
		return
	}
	hello := peer.Hello{
		Metadata: metadataExtension, Hither: hitherExtension,
		Port: t.node.addr.Port(), Queue: swarm.MaxQueue, Client: Client, YourAddr: c.addr.Addr(),
		UploadOnly: t.progress().Partial,
	}
	if !t.private() {
		hello.Exchange = exchangeExtension
	}
	if t.info != nil {
		hello.MetadataSize = len(t.info.Raw)
	}
	t.sendWire(c, peer.Extend(peer.HelloExtension, hello.Encode()))
}

// sendExtended sends body if the peer has given its kind a number.
func (t *Torrent) sendExtended(c *conn, kind peer.Extension, body []byte) {
	if kind != 0 {
		t.sendWire(c, peer.Extend(kind, body))
	}
}

// extended handles an extension message. An error ends the connection.
func (t *Torrent) extended(c *conn, m peer.Message) error {
	kind, body, err := m.Extension()
	if err != nil {
		return err
	}
	switch kind {
	case peer.HelloExtension:
		return t.receiveHello(c, body)
	case metadataExtension:
		return t.receiveMetadata(c, body)
	case exchangeExtension:
		return t.receiveExchange(c, body)
	case hitherExtension:
		return t.receiveNote(c, body)
	}
	return nil
}

func (t *Torrent) receiveHello(c *conn, body []byte) error {
	if err := c.hello.Update(body); err != nil {
		return err
	}
	t.node.cfg.Locator.SeenAs(outside.Report{Addr: c.hello.YourAddr, Peer: c.addr.Addr()})
	if c.hello.Hither == 0 {
		t.greet(c, false)
	} else if !c.told {
		// The swarm hears of this peer when its own greeting arrives.
		t.sendGreeting(c)
	}
	t.fetchMetadata()
	return nil
}

func (t *Torrent) sendGreeting(c *conn) {
	c.told = true
	greeting := peer.Note{Type: peer.Greeting, On: t.node.cfg.Policy.Imports, Place: t.self.String()}
	t.sendExtended(c, c.hello.Hither, greeting.Encode())
}

// receiveGreeting takes a peer's first greeting, or a later one if it has learnt its place since.
func (t *Torrent) receiveGreeting(c *conn, greeting peer.Note) {
	claim, _ := place.Parse(greeting.Place)
	if !c.greeted {
		c.peer.Claim = claim
		c.at = t.locate(c.peer)
		t.greet(c, greeting.On)
	} else if claim != c.peer.Claim && c.moves < maxMoves {
		c.peer.Claim = claim
		c.moves++
		t.relocatePeer(c)
	}
}

func (t *Torrent) greet(c *conn, cooperates bool) {
	if !c.greeted {
		c.greeted = true
		t.exchangeWith(c) // first, so that it meets its mates before we unchoke it
		t.step(swarm.Greeted{Conn: c.id, At: c.at, Cooperates: cooperates, Port: c.hello.Port, Queue: c.hello.Queue})
	}
}

func (t *Torrent) receiveNote(c *conn, body []byte) error {
	note, err := peer.ParseNote(body)
	if err != nil {
		return err
	}
	if note.Type == peer.Greeting {
		t.receiveGreeting(c, note)
		return nil
	}
	m := swarm.Message{On: note.On, Block: swarm.Block{Piece: int(note.Piece)}, Pieces: peer.UnpackBitfield(note.Bitfield)}
	for _, h := range note.Hosts {
		if !credible(h.Addr, c.addr.Addr().IsLoopback()) || !t.dialable(h.Addr) {
			h.Addr = netip.AddrPort{}
		}
		m.Gates = append(m.Gates, swarm.Gate(h))
	}
	for kind, noteType := range noteTypes {
		if noteType == note.Type {
			m.Kind = kind
			t.step(swarm.Received{Conn: c.id, Message: m})
		}
	}
	return nil
}
