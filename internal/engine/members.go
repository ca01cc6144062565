package engine

import (
	"context"
	"time"

	"hither/internal/content"
	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/handshake"
	"hither/internal/fleet"
	"hither/internal/transport"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// This file connects transfers to the members of the fleet. A connection to a member is a stream
// on the link to that member. It needs no handshake, since the link says who the member is, and
// the stream says which content it is for.

// An audience is who may take part in a transfer.
type audience uint8

const (
	anyPeer audience = iota
	membersOnly
	nobody
)

// audienceOf treats a transfer as public on a node that is in no fleet, unless it is a blob.
func audienceOf(spec *Spec, f *fleet.Fleet) audience {
	switch {
	case spec.blob != nil && (f == nil || spec.blob.OriginOnly):
		return nobody
	case spec.MembersOnly && f != nil:
		return membersOnly
	}
	return anyPeer
}

// memberArrival returns the arrival of a stream. Its dialTime is 0 if the member has opened it.
func memberArrival(stream fleet.Stream, id content.ID, isBlob bool, dialTime time.Duration) arrival {
	member := stream.Member()
	theirs := peer.Handshake{InfoHash: metainfo.Hash(id), PeerID: member.ID, Fast: true, Extensions: !isBlob}
	return arrival{Result: handshake.Result{Conn: stream, Theirs: theirs, Encrypted: true}, addr: member.Addr, dialTime: dialTime, member: &member}
}

// answerLink hands a caller to the fleet if its first bytes are those of a member. Otherwise it
// returns the connection, with those bytes unread.
func (n *Node) answerLink(ctx context.Context, conn transport.Conn) (other transport.Conn, err error) {
	var prefix []byte
	err = transport.Within(ctx, conn, func() (err error) {
		other, prefix, err = transport.Peek(conn, fleet.PrefixLength)
		return err
	})
	if err != nil || !fleet.IsLink(prefix) {
		return other, err
	}
	return nil, n.cfg.Fleet.Answer(ctx, other)
}

// answerStream gives a member's stream to the transfer that it is for.
func (n *Node) answerStream(id content.ID, stream fleet.Stream) {
	t := n.torrents.find(metainfo.Hash(id))
	if (t == nil || t.identity.isBlob) && n.cfg.Wake != nil {
		n.cfg.Wake(id)
		t = n.torrents.find(metainfo.Hash(id))
	}
	if t == nil || t.identity.audience != membersOnly || !t.inbox.send(memberArrival(stream, id, t.identity.isBlob, 0)) {
		stream.Close()
	}
}

// greetMember stands in for the extension handshake and the greeting in a blob's transfer. What they
// would say is known from the link, and a small blob is over in less time than they would take.
// Only a guessed place is not, and members must know each other's places to agree on who imports.
func (g *greeter) greetMember(c *connection) {
	c.hello = peer.Hello{Hither: hitherExtension, Port: c.addr.Port(), Queue: protocol.MaxQueue, Client: ClientName}
	c.greeting.sent = true
	if home, _ := g.placer.locator.Home(); home.Source.Guessed() {
		g.sendGreeting(c)
	}
	g.finishGreeting(c, true)
}

// A memberSearch finds the members that pull or hold some content. The zero value finds none.
type memberSearch struct {
	searches []*fleet.Search
	// settled says that every member which began to pull before us has been found, or is not worth waiting for.
	settled bool
}

func (s *memberSearch) start(f *fleet.Fleet, h metainfo.Hash, in *inbox) {
	// The findings are sent in order, so that none is overtaken by the one that says that the search has settled.
	previous := make(chan struct{})
	close(previous)
	s.searches = append(s.searches, f.Seek(content.ID(h), func(members []fleet.Member, settled bool) {
		before, sent := previous, make(chan struct{})
		previous = sent
		go func() { // One transfer's loop must not hold up the fleet.
			<-before
			in.send(membersFound{members, settled})
			close(sent)
		}()
	}))
}

func (s *memberSearch) askForMore() {
	for _, search := range s.searches {
		search.AskForMore()
	}
}

func (s *memberSearch) end() {
	for _, search := range s.searches {
		search.Close()
	}
	s.searches = nil
}
