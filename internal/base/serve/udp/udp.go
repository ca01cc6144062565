// Package udp is a socket for servers that answer many small packets.
package udp

import "net/netip"

const (
	// MaxPacket bounds a request. It is more than an Ethernet frame holds.
	MaxPacket = 2000
	maxReply  = 1500
)

// A Datagram is a request and its reply. The socket owns both buffers.
type Datagram struct {
	Packet []byte         // cut off one byte after MaxPacket
	From   netip.AddrPort // never IPv4-mapped, and with no zone
	Reply  []byte         // comes empty, with room for a frame
}

// A Socket moves datagrams in batches, and sends each reply from the address that
// was asked. A packet that cannot be sent is lost, as any may be.
type Socket interface {
	// Receive waits for a batch, which may be empty and is valid until the next call.
	Receive() ([]Datagram, error)
	// Send sends those replies of the last batch that are not empty.
	Send()
	// Replier returns a way to answer a datagram of the last batch at any later time,
	// from any goroutine.
	Replier(i int) func(reply []byte)
	// SendTo sends a packet that is no reply, from any goroutine.
	SendTo(packet []byte, to netip.AddrPort)
	// Interrupt ends a Receive, and may be called from any goroutine.
	Interrupt()
	// Close must come after every other call has returned.
	Close()
}
