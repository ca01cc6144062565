package shield

import (
	"encoding/binary"

	"hither/internal/wire/announce"
)

// A udpParser reads a captured conversation with a UDP tracker.
type udpParser struct {
	*trackerService
	conversation *conversation
}

func (u udpTracker) newParser(c *conversation) parser { return udpParser{u.trackerService, c} }

func (f udpParser) fromClient(data []byte) (int, bool) {
	c, p := f.conversation, announce.Packet(data)
	kind := p.Kind()
	if kind == announce.Invalid {
		return len(data), true
	}
	tx, id, known := transactionOf(p), p.ConnectionID(), c.known() != nil
	r, plain, whole := readAnnounce(p)
	switch {
	case kind == announce.Connect:
		c.servers.touch(c.protocol, c.server)
		c.expectAnswer(uint32(tx), func(reply []byte, keep bool) int {
			if id, err := announce.ParseConnect(reply, tx); err == nil && keep {
				c.known().confirmed = true
				f.ids.addSeen(c.servers.now, seenID{c.server, c.client.Addr(), id})
			}
			return notAnAnswer
		})
	case kind == announce.Scrape && known:
		c.countQuery()
	case whole:
		// Many other packets look like an announce, so an unknown server counts only once it has
		// answered like a tracker.
		if known {
			c.countQuery()
		}
		c.expectAnswer(uint32(tx), func(reply []byte, keep bool) int {
			answer, err := answerOf(announce.ParseUDP(reply, tx, c.server.Addr().Is6()))
			if err == nil && !known {
				c.countQuery()
			}
			if err == nil && keep && !answer.Refused {
				f.ids.addSeen(c.servers.now, seenID{c.server, c.client.Addr(), id})
			}
			return f.observeAnswer(c.servers.now, sourceOf(Server{nameUDP, c.server}, c.server.String()), c.client.Addr(), &r, answer, keep && plain)
		})
	}
	return len(data), true
}

func (f udpParser) fromServer(data []byte) (int, bool) {
	if len(data) >= 8 {
		f.conversation.finishAnswer(binary.BigEndian.Uint32(data[4:]), data)
	}
	return len(data), true
}
