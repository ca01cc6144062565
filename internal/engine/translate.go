package engine

import (
	"slices"

	"hither/internal/core/swarm"
	"hither/internal/wire/peer"
)

// wireTypes holds the messages that are the same to the swarm and on the wire.
var wireTypes = [...]peer.Type{
	swarm.Choke: peer.Choke, swarm.Unchoke: peer.Unchoke,
	swarm.Interested: peer.Interested, swarm.NotInterested: peer.NotInterested,
	swarm.Have: peer.Have, swarm.Bitfield: peer.Bitfield, swarm.HaveAll: peer.HaveAll, swarm.HaveNone: peer.HaveNone,
	swarm.Request: peer.Request, swarm.Piece: peer.Piece, swarm.Cancel: peer.Cancel,
	swarm.Reject: peer.Reject, swarm.AllowedFast: peer.AllowedFast,
}

// noteTypes holds the messages that travel in our own extension.
var noteTypes = map[swarm.Kind]peer.NoteType{
	swarm.Claim: peer.Claim, swarm.Release: peer.Release, swarm.Roster: peer.Roster,
	swarm.Lead: peer.Lead, swarm.Hungry: peer.Hungry, swarm.Spare: peer.Spare,
	swarm.Skips: peer.Skips, swarm.Defers: peer.Defers, swarm.Referral: peer.Referral,
}

// send carries out a Send action.
func (t *Torrent) send(c *conn, m swarm.Message) {
	switch m.Kind {
	case swarm.Piece:
		t.touch(c)
		c.served = true
		c.out.blocks = append(c.out.blocks, upload{m.Block, t.storage, int64(m.Piece)*t.info.PieceLength + int64(m.Begin)})
	case swarm.Have:
		t.sendWire(c, peer.Message{Type: peer.Have, Index: uint32(m.Piece)})
		for _, piece := range m.Also {
			t.sendWire(c, peer.Message{Type: peer.Have, Index: uint32(piece)})
		}
	case swarm.Bitfield:
		t.sendWire(c, peer.Message{Type: peer.Bitfield, Payload: peer.PackBitfield(m.Pieces, t.info.Pieces())})
	case swarm.Claim, swarm.Release, swarm.Roster, swarm.Lead, swarm.Hungry, swarm.Spare, swarm.Skips, swarm.Defers, swarm.Referral:
		note := peer.Note{Type: noteTypes[m.Kind], On: m.On, Piece: uint32(m.Piece), Bitfield: peer.PackBitfield(m.Pieces, 64*len(m.Pieces))}
		for _, g := range m.Gates {
			note.Hosts = append(note.Hosts, peer.Host(g))
		}
		t.sendExtended(c, c.hello.Hither, note.Encode())
	case swarm.Request, swarm.Cancel:
		t.sendWire(c, peer.Message{Type: wireTypes[m.Kind], Index: uint32(m.Piece), Begin: uint32(m.Begin), Length: uint32(t.clip(m.Block))})
	default:
		t.sendWire(c, peer.Message{Type: wireTypes[m.Kind], Index: uint32(m.Piece), Begin: uint32(m.Begin), Length: uint32(m.Length)})
	}
}

// receive passes on what a reader has read, and frees the blocks that nobody keeps.
func (t *Torrent) receive(c *conn, batch []incoming, bytes int) {
	for _, in := range batch {
		t.block = in.block
		if !c.closed {
			t.dispatch(c, in.Message)
		}
		t.node.disk.Free(t.block)
	}
	t.received[c.at.Tier] += int64(bytes)
}

func (t *Torrent) dispatch(c *conn, m peer.Message) {
	var err error
	switch m.Type {
	case peer.Extended:
		err = t.extended(c, m)
	case peer.HashRequest, peer.Hashes, peer.HashReject:
		err = t.receiveHashes(c, m)
	case peer.Port:
		t.receivePort(c, m.Payload)
	default:
		t.relay(c, m)
	}
	if err != nil {
		t.lost(c, err)
	}
}

// relay gives the swarm a message of a kind that it knows.
func (t *Torrent) relay(c *conn, m peer.Message) {
	kind := slices.Index(wireTypes[:], m.Type)
	if kind < 0 {
		return // a keep-alive, advice, or something newer than we are
	}
	msg := swarm.Message{Kind: swarm.Kind(kind), Block: swarm.Block{Piece: int(m.Index), Begin: int(m.Begin), Length: int(m.Length)}}
	switch m.Type {
	case peer.Bitfield:
		msg.Pieces = peer.UnpackBitfield(m.Payload)
	case peer.Piece, peer.Reject:
		msg.Length = t.unclip(msg.Block)
	}
	t.step(swarm.Received{Conn: c.id, Message: msg})
}

// clip returns the length of a block up to the end of its file, in a v2-only torrent. The
// swarm asks for whole blocks, but there the pads are only implied, and a peer need not serve them.
func (t *Torrent) clip(b swarm.Block) int {
	if t.storage == nil || t.info.V1() || b.Piece < 0 || b.Piece >= t.info.Pieces() {
		return b.Length
	}
	return min(b.Length, int(t.info.Filled(b.Piece))-b.Begin)
}

// unclip returns the length that the swarm asked for, given a block that answers it.
func (t *Torrent) unclip(b swarm.Block) int {
	if b.Length < swarm.BlockSize && b.Length == t.clip(swarm.Block{Piece: b.Piece, Begin: b.Begin, Length: swarm.BlockSize}) {
		return swarm.BlockSize
	}
	return b.Length
}
