// Package clustermsg is the wire format of package cluster. Its packets share the DHT's
// socket, where they are told apart by their first bytes.
//
// A request is padded to the size of its longest reply, and of the ping that it may cause.
// So a forged source never gets more bytes than were sent.
package clustermsg

import (
	"bytes"
	"encoding/binary"

	"hither/internal/core/cluster"
)

// magic ends in the version. No KRPC or uTP packet starts like it.
const magic = "Hc\x01"

// Each flag carries the field of cluster.Message with that name. flagMember is From.Member, and
// flagTrends says that Tree is cluster.Trends.
const (
	flagReply = 1 << iota
	flagMember
	flagCounted
	flagRosterFull
	flagTrends
)

// header is the size of the magic, the method, the flags, the mates, the nonce, two ranks and two paths.
const header = len(magic) + 3 + 3*8 + 2*4

// MaxPacket fits the smallest MTU of IPv6.
const MaxPacket = 1200

// pingAllowance is the padding that pays for the ping that a member's request may cause, with its IP and
// UDP headers.
const pingAllowance = header + 48

// replySizes holds the size of each method's longest reply. Each has room for all that a node may say
// about IPv4 peers, though not always for all its items.
var replySizes = [cluster.Methods]int{
	cluster.Ping: header, cluster.Table: 416, cluster.Find: 224, cluster.Roster: 640, cluster.Enrol: 64, cluster.Ask: MaxPacket - pingAllowance,
}

func requestSize(m *cluster.Message) int {
	if m.From.Member {
		return replySizes[m.Method] + pingAllowance
	}
	return replySizes[m.Method]
}

// maxWords is more words than anyone types. The asker checks the answers against any further words.
const maxWords = 16

var be = binary.BigEndian

// Is reports whether a packet is meant for Parse.
func Is(packet []byte) bool { return bytes.HasPrefix(packet, []byte(magic)) }
