package engine

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"iter"
	"log/slog"
	"maps"
	"net/netip"
	"time"

	"hither/internal/core/diagnosis"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/disk"
	"hither/internal/engine/handshake"
	"hither/internal/engine/session"
	"hither/internal/locate"
	"hither/internal/transport"
	"hither/internal/wire/metainfo"
)

const (
	// measureEvery is how often the round trips of all connections are read.
	measureEvery = 5 * time.Second

	// These bound the bytes of messages that may wait for a peer that does not read.
	// The larger holds a Have for each piece of the largest torrent.
	minBacklog, maxBacklog = 1 << 20, 20 << 20
	// backlogPerPiece holds a piece's Have, a claim and a release, and its v2 hash.
	backlogPerPiece = 64
)

var (
	errBlocked  = errors.New("its address is on the block list")
	errStranger = errors.New("it was found before the link proved private, and the torrent's tracker has not named it")
)

// A peerSet holds a torrent's connections from their handshake to their end, and keeps the
// swarm told of which there are and where they lead.
type peerSet struct {
	driver  *driver
	placer  *placer
	privacy *privacy
	inbox   *inbox
	log     *slog.Logger

	// These belong to the node.
	nodeCtx context.Context
	sockets socketBudget
	buffers *disk.Disk

	byID      map[protocol.Conn]*connection
	unflushed []*connection
	backlog   int
	measureAt time.Duration
}

// backlogFor returns how many bytes may wait for one peer. It is no more than an honest
// peer can need, since every peer can make us hold that much.
func backlogFor(pieces, metadataSize int) int {
	return min(minBacklog+backlogPerPiece*pieces+metadataSize, maxBacklog)
}

// all yields the open connections. They may be closed meanwhile.
func (s *peerSet) all() iter.Seq[*connection] { return maps.Values(s.byID) }

// A screening is what a caller has sent up to the end of its extension handshake.
type screening struct {
	port uint16 // It is where the caller listens, or 0 if it does not say.
	read []byte
}

// admit makes a connection of an arrival. It returns nil if the arrival is refused or is
// being screened, or if the swarm has closed it at once.
func (s *peerSet) admit(a arrival, v2 metainfo.Hash) *connection {
	switch {
	case a.screened != nil && !s.privacy.admits(netip.AddrPortFrom(a.addr.Addr(), a.screened.port)):
		s.refuse(a, errStranger)
		return nil
	case a.screened == nil && a.dialTime == 0 && s.privacy.suspects(a.addr.Addr()):
		s.inbox.spawn(func() { s.screen(a) })
		return nil
	}
	c := &connection{
		id: s.driver.newConn(), addr: a.addr, theirs: a.Theirs, encrypted: a.Encrypted, outgoing: a.dialTime > 0,
		conn: a.Conn, unflushed: &s.unflushed,
		evidence: locate.Peer{Addr: a.addr.Addr(), RTT: cmp.Or(a.Conn.RoundTrip(), a.dialTime)},
	}
	if a.member != nil {
		c.evidence.RTT, c.evidence.Claim, c.evidence.Member = a.Conn.RoundTrip(), a.member.Place, true
	}
	c.session, c.at = session.New(a.Conn, sessionOwner{s.inbox, c}), s.placer.locate(c.evidence)
	s.byID[c.id] = c
	s.inbox.spawn(func() {
		c.session.Write(s.nodeCtx)
		if a.member == nil {
			s.sockets.release()
		}
	})
	s.log.Debug("connected", "peer", c.addr, "tier", c.at.Tier, "outgoing", c.outgoing, "encrypted", c.encrypted)
	s.driver.step(swarm.Connected{
		Conn: c.id, Addr: c.addr, ID: c.theirs.PeerID, At: c.at, Outgoing: c.outgoing,
		Fast: c.theirs.Fast, V2: !v2.IsZero() && c.theirs.InfoHash == v2,
	})
	if c.closed {
		return nil
	}
	alreadyRead := cmp.Or(a.screened, &screening{}).read
	s.inbox.spawn(func() { c.session.Read(s.inbox.ctx, s.buffers, bytes.NewReader(alreadyRead)) })
	return c
}

// screen runs off the loop, for a caller whose host has a peer that must not get this private
// torrent. Nothing is sent until the caller's extension handshake has shown which of that
// host's peers it is. The arrival then comes to admit again.
func (s *peerSet) screen(a arrival) {
	a.screened = new(screening)
	if a.Theirs.Extensions {
		ctx, cancel := context.WithTimeout(s.inbox.ctx, handshake.Timeout)
		defer cancel()
		hello, read, err := handshake.AwaitHello(ctx, a.Conn)
		if err != nil {
			s.refuse(a, err)
			return
		}
		a.screened.port, a.screened.read = hello.Port, read
	}
	if !s.inbox.send(a) {
		s.refuse(a, ErrStopped)
	}
}

// refuse closes an arrival and releases its token. It may be called from any goroutine.
func (s *peerSet) refuse(a arrival, cause error) {
	s.log.Debug("refused a peer", "peer", a.addr, "cause", cause)
	a.Conn.Close()
	s.sockets.release()
}

// lose ends a connection that the swarm has not asked to close, and tells the swarm.
func (s *peerSet) lose(c *connection, cause error) {
	if !c.closed {
		s.log.Debug("disconnected", "peer", c.addr, "cause", cause)
		s.remove(c)
		c.session.Close()
		s.driver.step(swarm.Disconnected{Conn: c.id})
	}
}

// drop carries out a Close action.
func (s *peerSet) drop(c *connection, reason protocol.Reason) {
	level := slog.LevelDebug
	if reason == protocol.BadData {
		level = slog.LevelWarn
	}
	s.log.Log(context.Background(), level, "dropped a peer", "peer", c.addr, "cause", reason)
	s.remove(c)
	c.session.Close()
}

// closeAll ends every connection of a torrent that stops. If it stops because it has uploaded
// its allowance, the peers get time to read the blocks that were counted.
func (s *peerSet) closeAll(allowanceSpent bool) {
	for c := range s.all() {
		s.remove(c)
		if allowanceSpent && c.uploaded {
			c.session.CloseGently()
		} else {
			c.session.Close()
		}
	}
}

func (s *peerSet) remove(c *connection) {
	c.session.Flush(s.backlog)
	c.closed = true
	delete(s.byID, c.id)
	if c.hello.Port != 0 {
		s.privacy.parted(c.listens())
	}
}

// flush hands on what has been sent since the last call, so that it travels in batches.
func (s *peerSet) flush() {
	for _, c := range s.unflushed {
		if !c.closed {
			c.session.Flush(s.backlog)
		}
	}
	clear(s.unflushed)
	s.unflushed = s.unflushed[:0]
}

// dropBlocked ends the connections whose addresses have been put on the block list since they were made.
func (s *peerSet) dropBlocked(rules transport.Dialer) {
	for c := range s.all() {
		if rules.Blocks(c.addr.Addr()) {
			s.lose(c, errBlocked)
		}
	}
}

// measure locates a peer again when its connection has seen a shorter round trip. The first
// measurement may have been too long, because its packet waited in a queue.
func (s *peerSet) measure() {
	if s.driver.now < s.measureAt {
		return
	}
	s.measureAt = s.driver.now + measureEvery
	for c := range s.all() {
		if rtt := c.conn.RoundTrip(); rtt > 0 && (c.evidence.RTT == 0 || rtt < c.evidence.RTT) {
			c.evidence.RTT = rtt
			relocateLink(s.driver, s.placer, c.id, c.evidence, &c.at)
		}
	}
}

// relocateLink locates one peer or web seed again, and tells the swarm if it has moved.
func relocateLink(d *driver, p *placer, conn protocol.Conn, evidence locate.Peer, at *place.Location) {
	if now := p.locate(evidence); now != *at {
		*at = now
		d.step(swarm.Relocated{Self: p.self, Links: []swarm.Link{{Conn: conn, At: now}}})
	}
}

// relocateAll locates every peer again, and returns the links for a Relocated event.
func (s *peerSet) relocateAll() (links []swarm.Link) {
	for c := range s.all() {
		c.at = s.placer.locate(c.evidence)
		links = append(links, swarm.Link{Conn: c.id, At: c.at})
	}
	return links
}

// contacts describes the peers that have said who they are.
func (s *peerSet) contacts() (contacts []diagnosis.Contact) {
	listens := map[protocol.Conn]netip.AddrPort{}
	for n := range s.driver.swarm.Neighbours() {
		listens[n.Conn] = n.Addr
	}
	for _, p := range s.driver.swarm.Peers(s.driver.now) {
		c := s.byID[p.Conn]
		if c == nil || c.theirs.Extensions && !c.greeting.done {
			continue
		}
		contacts = append(contacts, diagnosis.Contact{
			Addr: cmp.Or(listens[c.id], c.addr), Answer: diagnosis.Answers, RTT: c.evidence.RTT,
			Client: c.hello.Client, Hither: c.hello.Hither != 0, Claim: c.evidence.Claim, Imports: p.Cooperates,
		})
	}
	return contacts
}
