package engine

import (
	"slices"

	"hither/internal/core/swarm/protocol"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// This file translates between the swarm's messages and those on the wire.

// wireTypes holds the messages that are the same to the swarm and on the wire.
var wireTypes = [...]peer.Type{
	protocol.Choke: peer.Choke, protocol.Unchoke: peer.Unchoke,
	protocol.Interested: peer.Interested, protocol.NotInterested: peer.NotInterested,
	protocol.Have: peer.Have, protocol.Bitfield: peer.Bitfield, protocol.HaveAll: peer.HaveAll, protocol.HaveNone: peer.HaveNone,
	protocol.Request: peer.Request, protocol.Piece: peer.Piece, protocol.Cancel: peer.Cancel,
	protocol.Reject: peer.Reject, protocol.AllowedFast: peer.AllowedFast,
}

// noteTypes holds the messages that travel in our own extension.
var noteTypes = map[protocol.Kind]peer.NoteType{
	protocol.Claim: peer.Claim, protocol.Release: peer.Release, protocol.Roster: peer.Roster,
	protocol.Lead: peer.Lead, protocol.NeedSpare: peer.NeedSpare, protocol.OfferSpare: peer.OfferSpare,
	protocol.Skips: peer.Skips, protocol.Defers: peer.Defers, protocol.Referral: peer.Referral,
	protocol.Ready: peer.Ready,
}

// sendSwarmMessage sends any of the swarm's messages but a Piece or a Bitfield. The info may be nil.
func sendSwarmMessage(c *connection, m protocol.Message, info *metainfo.Info) {
	switch {
	case m.Kind == protocol.Have:
		c.send(peer.Message{Type: peer.Have, Index: uint32(m.Piece)})
		for _, piece := range m.Also {
			c.send(peer.Message{Type: peer.Have, Index: uint32(piece)})
		}
	case int(m.Kind) < len(wireTypes):
		if m.Kind == protocol.Request || m.Kind == protocol.Cancel {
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
func swarmMessageOf(m peer.Message, info *metainfo.Info) (protocol.Message, bool) {
	kind := slices.Index(wireTypes[:], m.Type)
	msg := protocol.Message{Kind: protocol.Kind(kind), Block: protocol.Block{Piece: int(m.Index), Begin: int(m.Begin), Length: int(m.Length)}}
	switch m.Type {
	case peer.Bitfield:
		msg.Pieces = peer.UnpackBitfield(m.Payload)
	case peer.Piece, peer.Reject:
		msg.Length = unclip(info, msg.Block)
	}
	return msg, kind >= 0
}

// swarmMessageOfNote is swarmMessageOf for a message of our own extension.
func swarmMessageOfNote(note peer.Note) (protocol.Message, bool) {
	for kind, noteType := range noteTypes {
		if noteType != note.Type {
			continue
		}
		m := protocol.Message{Kind: kind, On: note.On, Block: protocol.Block{Piece: int(note.Piece)}, Pieces: peer.UnpackBitfield(note.Bitfield)}
		for _, h := range note.Hosts {
			m.Gates = append(m.Gates, protocol.Gate(h))
		}
		return m, true
	}
	return protocol.Message{}, false
}

// clip returns the length of a block up to the end of its file, in a v2-only torrent. The
// swarm asks for whole blocks, but there the pads are only implied, and a peer need not serve them.
func clip(info *metainfo.Info, b protocol.Block) int {
	if info == nil || info.V1() || b.Piece < 0 || b.Piece >= info.Pieces() {
		return b.Length
	}
	return min(b.Length, int(info.Piece(b.Piece).Filled)-b.Begin)
}

// unclip returns the length that the swarm asked for, given a block that answers the request.
func unclip(info *metainfo.Info, b protocol.Block) int {
	if b.Length < protocol.BlockSize && b.Length == clip(info, protocol.Block{Piece: b.Piece, Begin: b.Begin, Length: protocol.BlockSize}) {
		return protocol.BlockSize
	}
	return b.Length
}
