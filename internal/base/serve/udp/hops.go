package udp

import (
	"fmt"
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// A HopCounter is a Socket that sees the TTL of what it receives. Each of its batches has one datagram.
type HopCounter struct{ *portableSocket }

// OpenHopCounter is like Open, but the Socket is a HopCounter.
func OpenHopCounter(conn *net.UDPConn, buffer int) (Socket, error) {
	v4, v6 := ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagTTL, true), ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagHopLimit, true)
	if v4 != nil && v6 != nil {
		conn.Close()
		return nil, fmt.Errorf("this system does not tell a packet's TTL (%s); measure round trips instead", v4.Error())
	}
	sock, err := OpenPortable(conn, buffer)
	if err != nil {
		return nil, err
	}
	return HopCounter{sock.(*portableSocket)}, nil
}

// Hops returns how many routers the last datagram passed, or 0 if its TTL is not known. It assumes that the sender
// started with the next higher of the usual TTLs: 64, 128 or 255.
func (s HopCounter) Hops() int {
	var (
		v4 ipv4.ControlMessage
		v6 ipv6.ControlMessage
	)
	_, _ = v4.Parse(s.control[:s.controlLen]), v6.Parse(s.control[:s.controlLen]) // A parse that fails leaves its TTL at 0.
	ttl := max(v4.TTL, v6.HopLimit)
	for _, first := range []int{0, 64, 128} {
		if ttl <= first {
			return first - ttl
		}
	}
	return 255 - ttl
}
