// Package natpmp writes the requests of NAT-PMP (RFC 6886) and reads its replies.
package natpmp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// Port is where a router listens.
const Port = 5351

// An Op is what a request asks for.
type Op uint8

// These are the operations.
const (
	Address Op = iota
	MapUDP
	MapTCP
)

// replyBit is added to the operation in a reply.
const replyBit = 128

// ErrStray says that a packet does not answer the request.
var ErrStray = errors.New("not a reply to this request")

// A Refusal is a result code other than success.
type Refusal uint16

// These refusals mean that the router speaks only PCP, or that it has NAT-PMP turned off.
const (
	WrongVersion Refusal = 1
	NotAllowed   Refusal = 2
)

func (r Refusal) Error() string {
	switch r {
	case WrongVersion:
		return "it does not speak NAT-PMP"
	case NotAllowed:
		return "it is not allowed"
	case 3:
		return "it has no outside address"
	case 4:
		return "it has no port left"
	}
	return fmt.Sprintf("it gave result code %d", uint16(r))
}

// A Request asks for the router's outside address or for a mapping. A request for a mapping
// whose Outside and Lifetime are zero deletes the mapping.
type Request struct {
	Op              Op
	Inside, Outside uint16
	Lifetime        time.Duration
}

// A Reply holds Addr if the request was for the address, and the other fields if it was for a
// mapping.
type Reply struct {
	Addr     netip.Addr
	Outside  uint16
	Lifetime time.Duration
}

// Append appends the request's packet.
func (r Request) Append(dst []byte) []byte {
	dst = append(dst, 0, byte(r.Op))
	if r.Op == Address {
		return dst
	}
	be := binary.BigEndian
	dst = be.AppendUint16(be.AppendUint16(append(dst, 0, 0), r.Inside), r.Outside)
	return be.AppendUint32(dst, uint32(r.Lifetime/time.Second))
}

// ParseReply reads the reply to r. An error is ErrStray or a Refusal.
func (r Request) ParseReply(packet []byte) (Reply, error) {
	be := binary.BigEndian
	switch {
	case len(packet) < 4:
		return Reply{}, ErrStray
	case packet[0] != 0 || Refusal(be.Uint16(packet[2:])) == WrongVersion:
		return Reply{}, WrongVersion
	case packet[1] != byte(r.Op)+replyBit:
		return Reply{}, ErrStray
	case be.Uint16(packet[2:]) != 0:
		return Reply{}, Refusal(be.Uint16(packet[2:]))
	case r.Op == Address && len(packet) >= 12:
		return Reply{Addr: netip.AddrFrom4([4]byte(packet[8:]))}, nil
	case len(packet) < 16 || be.Uint16(packet[8:]) != r.Inside:
		return Reply{}, ErrStray
	}
	return Reply{Outside: be.Uint16(packet[10:]), Lifetime: time.Duration(be.Uint32(packet[12:])) * time.Second}, nil
}
