// Package udp is a socket for servers that answer many small packets.
package udp

import "net/netip"

const (
	// MaxPacket bounds a request. It is more than an Ethernet frame holds.
	MaxPacket = 2000
	// maxReply is the room for a reply, which is that of an Ethernet frame.
	maxReply = 1500
)

// A Datagram is a request and its reply. The socket owns both buffers.
type Datagram struct {
	Packet []byte         // A longer one is cut off at MaxPacket+1 bytes.
	From   netip.AddrPort // It is never IPv4-mapped, and has no zone.
	Reply  []byte         // It starts empty, with room for an Ethernet frame.
}

// A Socket receives and sends datagrams in batches, and sends each reply from the address to which its request was
// sent. It drops a packet that cannot be sent, as the network might.
type Socket interface {
	// Receive waits for a batch, which may be empty and is valid until the next call.
	Receive() ([]Datagram, error)
	// Send sends those replies of the last batch that are not empty.
	Send()
	// Replier returns a function that answers datagram i of the last batch. The function may be called at any
	// later time, from any goroutine.
	Replier(i int) func(reply []byte)
	// SendTo sends a packet that is not a reply. It may be called from any goroutine.
	SendTo(packet []byte, to netip.AddrPort)
	// Interrupt ends a Receive, and may be called from any goroutine.
	Interrupt()
	// Close closes the socket. Every other call must have returned first.
	Close()
}
