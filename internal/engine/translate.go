package engine

import (
	"slices"

	"hither/internal/core/swarm"
	"hither/internal/engine/session"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// This file translates between the swarm's messages and those on the wire.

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

// sendSwarmMessage carries out a Send action. The swarm sends no message that needs info or
// content before they are loaded.
func sendSwarmMessage(c *connection, m swarm.Message, info *metainfo.Info, content session.Content) {
	switch {
	case m.Kind == swarm.Piece:
		c.sendBlock(m.Block, content, info.PieceLength)
	case m.Kind == swarm.Have:
		c.send(peer.Message{Type: peer.Have, Index: uint32(m.Piece)})
		for _, piece := range m.Also {
			c.send(peer.Message{Type: peer.Have, Index: uint32(piece)})
		}
	case m.Kind == swarm.Bitfield:
		c.send(peer.Message{Type: peer.Bitfield, Payload: peer.PackBitfield(m.Pieces, info.Pieces())})
	case int(m.Kind) < len(wireTypes):
		if m.Kind == swarm.Request || m.Kind == swarm.Cancel {
			m.Length = clip(info, m.Block)
		}
		c.send(peer.Message{Type: wireTypes[m.Kind], Index: uint32(m.Piece), Begin: uint32(m.Begin), Length: uint32(m.Length)})
	default:
		note := peer.Note{Type: noteTypes[m.Kind], On: m.On, Piece: uint32(m.Piece), Bitfield: peer.PackBitfield(m.Pieces, 64*len(m.Pieces))}
		for _, g := range m.Gates {
			note.Hosts = append(note.Hosts, peer.Host(g))
		}
		c.sendExtended(c.hello.Hither, note.Encode())
	}
}

// swarmMessageOf returns false for a message that the swarm has no use for, such as a keep-alive
// or one that is newer than we are. The info may be nil.
func swarmMessageOf(m peer.Message, info *metainfo.Info) (swarm.Message, bool) {
	kind := slices.Index(wireTypes[:], m.Type)
	msg := swarm.Message{Kind: swarm.Kind(kind), Block: swarm.Block{Piece: int(m.Index), Begin: int(m.Begin), Length: int(m.Length)}}
	switch m.Type {
	case peer.Bitfield:
		msg.Pieces = peer.UnpackBitfield(m.Payload)
	case peer.Piece, peer.Reject:
		msg.Length = unclip(info, msg.Block)
	}
	return msg, kind >= 0
}

// swarmMessageOfNote is swarmMessageOf for a message of our own extension.
func swarmMessageOfNote(note peer.Note) (swarm.Message, bool) {
	for kind, noteType := range noteTypes {
		if noteType != note.Type {
			continue
		}
		m := swarm.Message{Kind: kind, On: note.On, Block: swarm.Block{Piece: int(note.Piece)}, Pieces: peer.UnpackBitfield(note.Bitfield)}
		for _, h := range note.Hosts {
			m.Gates = append(m.Gates, swarm.Gate(h))
		}
		return m, true
	}
	return swarm.Message{}, false
}

// clip returns the length of a block up to the end of its file, in a v2-only torrent. The
// swarm asks for whole blocks, but there the pads are only implied, and a peer need not serve them.
func clip(info *metainfo.Info, b swarm.Block) int {
	if info == nil || info.V1() || b.Piece < 0 || b.Piece >= info.Pieces() {
		return b.Length
	}
	return min(b.Length, int(info.Piece(b.Piece).Filled)-b.Begin)
}

// unclip returns the length that the swarm asked for, given a block that answers the request.
func unclip(info *metainfo.Info, b swarm.Block) int {
	if b.Length < swarm.BlockSize && b.Length == clip(info, swarm.Block{Piece: b.Piece, Begin: b.Begin, Length: swarm.BlockSize}) {
		return swarm.BlockSize
	}
	return b.Length
}
