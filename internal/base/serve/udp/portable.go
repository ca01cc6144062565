package udp

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// controlSize has room for the address that a packet came to and its TTL, on every system.
const controlSize = 128

// A portableSocket is a Socket that works on every system. Each of its batches has one datagram.
type portableSocket struct {
	conn  *net.UDPConn
	batch [1]Datagram
	peer  netip.AddrPort
	// source is the control message that makes a reply come from the address to which the request was sent.
	source []byte

	packet     [MaxPacket + 1]byte
	reply      [maxReply]byte
	control    [controlSize]byte
	controlLen int
}

// OpenPortable is like Open, but works on any system. It does without any socket option that the system refuses.
func OpenPortable(conn *net.UDPConn, buffer int) (Socket, error) {
	for buffer > MaxPacket && conn.SetReadBuffer(buffer) != nil {
		buffer /= 2
	}
	if isWildcard(conn) && ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true) != nil {
		_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	}
	return &portableSocket{conn: conn}, nil
}

func isWildcard(conn *net.UDPConn) bool { return conn.LocalAddr().(*net.UDPAddr).IP.IsUnspecified() }

func (s *portableSocket) Receive() ([]Datagram, error) {
	n, controlLen, _, peer, err := s.conn.ReadMsgUDPAddrPort(s.packet[:], s.control[:])
	if errors.Is(err, net.ErrClosed) {
		return nil, err
	}
	if err != nil {
		// Windows reports a long packet, or a reply that bounced, as an error. Neither may stop the server.
		return nil, nil
	}
	s.peer, s.source, s.controlLen = peer, sourceFor(s.control[:controlLen]), controlLen
	s.batch[0] = Datagram{s.packet[:n], netip.AddrPortFrom(peer.Addr().Unmap().WithZone(""), peer.Port()), s.reply[:0]}
	return s.batch[:], nil
}

// sourceFor reads a request's destination from its control message, and returns the control message that makes it
// the source of a reply.
func sourceFor(control []byte) []byte {
	if len(control) == 0 {
		return nil
	}
	var (
		v4 ipv4.ControlMessage
		v6 ipv6.ControlMessage
	)
	if v6.Parse(control) == nil && v6.Dst != nil && v6.Dst.To4() == nil {
		return (&ipv6.ControlMessage{Src: v6.Dst}).Marshal()
	}
	if v4.Parse(control) != nil || v4.Dst == nil {
		v4.Dst = v6.Dst
	}
	return (&ipv4.ControlMessage{Src: v4.Dst}).Marshal()
}

func (s *portableSocket) Send() {
	if d := &s.batch[0]; len(d.Reply) > 0 {
		s.write(d.Reply, s.source, s.peer)
		d.Reply = nil
	}
}

func (s *portableSocket) Replier(int) func([]byte) {
	source, peer := s.source, s.peer
	return func(reply []byte) { s.write(reply, source, peer) }
}

func (s *portableSocket) write(reply, source []byte, peer netip.AddrPort) {
	if _, _, err := s.conn.WriteMsgUDPAddrPort(reply, source, peer); err != nil && source != nil {
		s.SendTo(reply, peer) // Not every system lets a source be chosen.
	}
}

func (s *portableSocket) SendTo(packet []byte, to netip.AddrPort) {
	_, _ = s.conn.WriteToUDPAddrPort(packet, to)
}

func (s *portableSocket) Interrupt() { _ = s.conn.SetReadDeadline(time.Unix(1, 0)) }

func (s *portableSocket) Close() { s.conn.Close() }
