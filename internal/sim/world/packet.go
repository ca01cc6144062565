package world

import "hither/internal/core/swarm"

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
	closePacket
	exchangePacket // The packet's field also holds the indexes of the hosts that it adds.
)

// A packet is on its way to one endpoint of a connection. It is small because there are very many.
type packet struct {
	to  *endpoint
	typ packetType

	// These are the fields of a swarm.Message. The few messages that need more are carried in whole.
	kind                 swarm.Kind
	on                   bool
	corrupt              bool // The payload of this Piece message is wrong.
	piece, begin, length int32
	also                 []int
	whole                *swarm.Message
}

// wireBytes returns the size of a control message. A request for a block larger
// than real peers take counts as the many that it stands for.
func wireBytes(m *swarm.Message) int64 {
	switch m.Kind {
	case swarm.Have, swarm.AllowedFast:
		return 9 * int64(1+len(m.Also))
	case swarm.Request, swarm.Cancel, swarm.Reject:
		return 17 * int64((m.Length+swarm.BlockSize-1)/swarm.BlockSize)
	case swarm.Claim, swarm.Release:
		return 11
	case swarm.Roster, swarm.Lead, swarm.Hungry, swarm.Spare, swarm.Referral:
		return 8 + 15*int64(len(m.Gates))
	case swarm.Skips, swarm.Defers:
		return 12 + 8*int64(len(m.Pieces))
	}
	return 5 + 8*int64(len(m.Pieces))
}
