package swarm

import (
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
)

// maxEarlyPiece bounds the memory that a peer can make us use before we know how many pieces there are. No
// torrent that we accept has more pieces.
const maxEarlyPiece = 1 << 21

// receive passes a peer's message to the part that it is for.
func (s *Swarm) receive(p *peer, m *protocol.Message) {
	if !p.Member || m.Kind == protocol.Ready { // A member's claims follow its pieces, and we need both.
		p.holdings.Known = true
	}
	if !valid(m, &p.Peer, &s.inventory) {
		s.closeFor(protocol.BadMessage, p)
		return
	}
	switch m.Kind {
	case protocol.Piece:
		if s.download.ReceiveBlock(s.now, &p.download, m.Block) {
			p.upload.Credit(m.Length)
		}
	case protocol.Request:
		s.sender.Request(s.now, &p.upload, m.Block)
	case protocol.Cancel:
		s.sender.Cancel(&p.upload, m.Block)
	case protocol.Interested, protocol.NotInterested:
		s.slots.SetInterested(&p.upload, m.Kind == protocol.Interested)
	case protocol.NeedSpare:
		s.slots.SetNeedsSpare(s.now, &p.upload, m.On)
	case protocol.Ready:
		s.askAtOnce()
	case protocol.Roster, protocol.Lead, protocol.Skips, protocol.Defers, protocol.Referral:
		s.gates.Receive(&p.gate, m)
	default:
		if reason := s.download.Receive(s.now, &p.download, m); reason != "" {
			s.closeFor(reason, p)
		}
	}
}

// valid reports whether a peer could send a message if it were honest.
func valid(m *protocol.Message, from *protocol.Peer, inv *inventory.Inventory) bool {
	pieces := maxEarlyPiece
	if inv.Loaded() {
		pieces = max(1, inv.Pieces()) // A message that names no piece has a zero in that field.
	}
	if m.Piece < 0 || m.Piece >= pieces {
		return false
	}
	for _, piece := range m.Also {
		if piece < 0 || piece >= pieces {
			return false
		}
	}
	switch m.Kind {
	case protocol.HaveAll, protocol.HaveNone, protocol.AllowedFast:
		return from.Dialect == protocol.Fast
	case protocol.Reject:
		return from.Dialect >= protocol.WithReject
	case protocol.Skips, protocol.Defers:
		return m.Piece%64 == 0 && len(m.Pieces) <= protocol.MaxSpan/64
	case protocol.Request:
		return m.Length > 0 && m.Length <= max(protocol.MaxRequest, inv.Layout.Block) && m.Begin >= 0 &&
			(!inv.Loaded() || m.Begin+m.Length <= inv.Layout.Size(m.Piece))
	}
	return true
}
