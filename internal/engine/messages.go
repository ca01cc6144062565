package engine

import (
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/session"
	"hither/internal/wire/peer"
)

// This file routes the messages of peers to the parts that they concern. An error ends the connection.

// admit takes a connection whose handshake is done, and sends its first messages.
func (l *loop) admit(a arrival) {
	c := l.peers.admit(a, l.torrent.identity.hashes.Load().v2)
	switch {
	case c == nil:
	case l.spec.blob != nil:
		l.greeter.greetMember(c)
	default:
		l.greeter.sendHello(c)
		l.finder.dht.sendPort(c)
		l.fetchLayers()
	}
}

// send carries out a Send action. The swarm sends no piece and no bitfield before the content is loaded.
func (l *loop) send(c *connection, m protocol.Message) {
	switch m.Kind {
	case protocol.Piece:
		l.vouches.send(c, m.Piece)
		c.sendBlock(m.Block, l.pipeline.storage, l.pipeline.content.PieceLength)
	case protocol.Bitfield:
		c.send(peer.Message{Type: peer.Bitfield, Payload: peer.PackBitfield(m.Pieces, l.pipeline.content.Pieces())})
	default:
		sendSwarmMessage(c, m, l.metadata.info)
	}
}

func (l *loop) receive(c *connection, batch session.Batch) {
	for _, m := range batch.Messages {
		l.pipeline.hold(m.Block, c)
		if !c.closed {
			if err := l.receiveMessage(c, m.Message); err != nil {
				l.peers.lose(c, err)
			}
		}
		l.pipeline.release()
	}
	l.received[c.at.Tier] += int64(batch.Bytes)
}

func (l *loop) receiveMessage(c *connection, m peer.Message) error {
	switch m.Type {
	case peer.Extended:
		return l.receiveExtended(c, m)
	case peer.HashRequest, peer.Hashes, peer.HashReject:
		return l.receiveHashes(c, m)
	case peer.Port:
		l.finder.dht.receivePort(c, m.Payload)
	default:
		if message, known := swarmMessageOf(m, l.metadata.info); known {
			l.driver.step(swarm.Received{Conn: c.id, Message: message})
		}
	}
	return nil
}

func (l *loop) receiveExtended(c *connection, m peer.Message) error {
	kind, body, err := m.Extension()
	if err != nil {
		return err
	}
	switch kind {
	case peer.HelloExtension:
		if err := l.greeter.receiveHello(c, body); err != nil {
			return err
		}
		l.metadata.askIfDue(l.driver.now)
	case metadataExtension:
		whole, err := l.metadata.receive(l.driver.now, c, body)
		if whole != nil {
			l.gotMetadata(whole)
		}
		return err
	case exchangeExtension:
		addrs, err := l.greeter.receiveExchange(c, body)
		if len(addrs) > 0 {
			l.handle(peersFound{source: fromPublic, addrs: addrs})
		}
		return err
	case hitherExtension:
		note, err := peer.ParseNote(body)
		switch {
		case err != nil:
			return err
		case note.Type == peer.Vouch:
			l.vouches.receive(c, note)
		default:
			l.greeter.receiveNote(c, note)
		}
	}
	return nil
}

func (l *loop) receiveHashes(c *connection, m peer.Message) error {
	r, answer, err := m.Hashes()
	switch {
	case err != nil:
	case m.Type == peer.HashRequest:
		l.hashes.serve(c, l.metadata.info, r)
	case l.layers != nil:
		var due bool
		if due, err = l.layers.receive(l.driver.now, c, m.Type, r, answer); due {
			l.fetchLayers()
		}
	}
	return err
}
