package engine

import (
	"net/netip"

	"hither/internal/core/addrscope"
	"hither/internal/core/exchange"
	"hither/internal/core/externalip"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// maxMoves is how often a peer may change the place that it claims. An honest one does so as
// it hears from each of its sources, and each change costs the swarm a recount.
const maxMoves = 4

// A greeter speaks the extensions with which peers tell each other about themselves and their
// neighbours: the extension handshake (BEP 10), Hither's greeting, and peer exchange (BEP 11).
type greeter struct {
	driver  *driver
	placer  *placer
	privacy *privacy
	policy  *swarm.Policy
	canDial func(netip.AddrPort) bool

	port         uint16
	metadataSize int  // It is 0 until we have the metadata.
	uploadOnly   bool // We are a partial seed (BEP 21).
}

// describe records the metadata's size, for later extension handshakes.
func (g *greeter) describe(info *metainfo.Info) { g.metadataSize = len(info.Raw) }

// sendHello sends our extension handshake. It is sent again whenever its content changes.
func (g *greeter) sendHello(c *connection) {
	if !c.theirs.Extensions {
		return
	}
	hello := peer.Hello{
		Metadata: metadataExtension, Hither: hitherExtension, MetadataSize: g.metadataSize,
		Port: g.port, Queue: protocol.MaxQueue, Client: ClientName, YourAddr: c.addr.Addr(), UploadOnly: g.uploadOnly,
	}
	if !g.privacy.isPrivate() {
		hello.Exchange = exchangeExtension
	}
	c.send(peer.Extend(peer.HelloExtension, hello.Encode()))
}

func (g *greeter) receiveHello(c *connection, body []byte) error {
	if err := c.hello.Update(body); err != nil {
		return err
	}
	g.placer.locator.ReportExternalAddr(externalip.Report{Addr: c.hello.YourAddr, Peer: c.addr.Addr()})
	if c.hello.Hither == 0 {
		g.finishGreeting(c, false)
	} else if !c.greeting.sent {
		g.sendGreeting(c) // The swarm hears of this peer when the peer's own greeting arrives.
	}
	return nil
}

// sendGreeting tells a Hither peer where we are, and whether we follow the import rule.
func (g *greeter) sendGreeting(c *connection) {
	c.greeting.sent = true
	greeting := peer.Note{Type: peer.Greeting, On: g.policy.Imports, Place: g.placer.self.String()}
	c.sendExtended(c.hello.Hither, greeting.Encode())
}

// receiveNote handles a message of Hither's own extension.
func (g *greeter) receiveNote(c *connection, note peer.Note) {
	if note.Type == peer.Greeting {
		g.receiveGreeting(c, note)
		return
	}
	for i, h := range note.Hosts {
		if !addrscope.Credible(h.Addr, c.addr.Addr().IsLoopback()) || !g.canDial(h.Addr) {
			note.Hosts[i].Addr = netip.AddrPort{}
		}
	}
	if m, known := swarmMessageOfNote(note); known {
		g.driver.step(swarm.Received{Conn: c.id, Message: m})
	}
}

// receiveGreeting takes a peer's first greeting, or a later one if it has learnt its place since.
func (g *greeter) receiveGreeting(c *connection, greeting peer.Note) {
	claim, _ := place.Parse(greeting.Place) // A malformed place counts as none.
	switch {
	case !c.greeting.done:
		c.evidence.Claim = claim
		c.at = g.placer.locate(c.evidence)
		g.finishGreeting(c, greeting.On)
	case claim != c.evidence.Claim && c.greeting.moves < maxMoves:
		c.evidence.Claim = claim
		c.greeting.moves++
		relocateLink(g.driver, g.placer, c.id, c.evidence, &c.at)
	}
}

// finishGreeting tells the swarm who the peer is, once. A peer cooperates if it follows the import rule.
func (g *greeter) finishGreeting(c *connection, cooperates bool) {
	if c.greeting.done {
		return
	}
	c.greeting.done = true
	g.exchangeIfDue(c) // This comes first, so that the peer meets its mates before we unchoke it.
	g.driver.step(swarm.Greeted{Conn: c.id, At: c.at, Cooperates: cooperates, Port: c.hello.Port, Queue: c.hello.Queue})
}

// exchangeIfDue tells a peer how our neighbours have changed. A link does not do so until its
// metadata has shown that it is public.
func (g *greeter) exchangeIfDue(c *connection) {
	if !c.greeting.done || g.privacy.visibility != publicTorrent || c.hello.Exchange == 0 || !c.exchange.Due(g.driver.now) {
		return
	}
	to := exchange.Recipient{Conn: c.id, Place: c.at.Place, NearestFirst: g.policy.BiasedNeighbours}
	update := c.exchange.Next(g.driver.now, to, g.driver.swarm.Neighbours())
	if update.Empty() {
		return
	}
	m := peer.Exchange{Dropped: update.Dropped}
	for _, n := range update.Added {
		contact := peer.Contact{Addr: n.Addr}
		if n.Seed {
			contact.Flags |= peer.FlagSeed
		}
		if n.Reached {
			contact.Flags |= peer.FlagReachable
		}
		m.Added = append(m.Added, contact)
	}
	c.sendExtended(c.hello.Exchange, m.Encode())
}

// receiveExchange returns the addresses that a peer's message gives us to dial.
func (g *greeter) receiveExchange(c *connection, body []byte) ([]netip.AddrPort, error) {
	if !c.exchange.Admit(g.driver.now) || g.privacy.isPrivate() {
		return nil, nil
	}
	m, err := peer.ParseExchange(body)
	if err != nil {
		return nil, err
	}
	added := make([]netip.AddrPort, len(m.Added))
	for i, contact := range m.Added {
		added[i] = contact.Addr
	}
	return exchange.Candidates(c.addr.Addr(), added), nil
}
