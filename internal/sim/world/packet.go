package world

import (
	"hither/internal/core/swarm/protocol"
)

const (
	// packetBytes is the size of the headers of a small TCP packet and of its acknowledgement.
	packetBytes = 2 * 66
	// handshakeBytes is the size of one side's TCP, BitTorrent and extension handshakes.
	handshakeBytes = 3*packetBytes + 68 + 150
)

// A packetType says whether a packet carries a message, or opens or closes its connection.
type packetType uint8

const (
	dataPacket packetType = iota
	dialPacket
	acceptPacket
	streamPacket // It opens a stream between two members, and needs no reply.
	closePacket
	exchangePacket // The packet's field also holds the indexes of the hosts that it adds.
)

// A packet is on its way to one endpoint of a connection. It is small because there are very many.
type packet struct {
	to  *endpoint
	typ packetType

	// These are the fields of a protocol.Message. The few messages that need more are carried in whole.
	kind                 protocol.Kind
	on                   bool
	corrupt              bool // The payload of this Piece message is wrong.
	piece, begin, length int32
	also                 []int
	whole                *protocol.Message
}

// wireBytes returns the size of a control message. A request for a block larger
// than real peers take counts as the many that it stands for.
func wireBytes(m *protocol.Message) int64 {
	switch m.Kind {
	case protocol.Have, protocol.AllowedFast:
		return 9 * int64(1+len(m.Also))
	case protocol.Request, protocol.Cancel, protocol.Reject:
		return 17 * int64((m.Length+protocol.BlockSize-1)/protocol.BlockSize)
	case protocol.Claim, protocol.Release:
		return 11
	case protocol.Roster, protocol.Lead, protocol.NeedSpare, protocol.OfferSpare, protocol.Referral:
		return 8 + 15*int64(len(m.Gates))
	case protocol.Skips, protocol.Defers:
		return 12 + 8*int64(len(m.Pieces))
	}
	return 5 + 8*int64(len(m.Pieces))
}
