package multicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"hither/internal/wire/lsd"
)

// hops lets an announce cross the routers of a site that forwards multicast.
// The scope of the groups keeps it from going further.
const hops = 32

// A socketChannel is a channel over real sockets.
type socketChannel struct {
	group netip.AddrPort
	// The group was joined on these links.
	links []link
	conn  *net.UDPConn
	read  readFunc
}

// A readFunc reads a packet, and returns its destination and the interface that it arrived on.
// Windows reports neither, so they are zero there.
type readFunc func(packet []byte) (n int, from net.Addr, to net.IP, ifIndex int, err error)

// openSocketChannel joins group on those links that are of its address family.
func openSocketChannel(group netip.AddrPort, links []link) (*socketChannel, error) {
	links = slices.DeleteFunc(slices.Clone(links), func(l link) bool { return l.addr.Is4() != group.Addr().Is4() })
	if len(links) == 0 {
		return nil, errNoLink
	}
	// Given a multicast address, package net binds the port so that other
	// programs can share it.
	conn, err := net.ListenUDP(network(group), net.UDPAddrFromAddrPort(group))
	if err != nil {
		return nil, err
	}
	m := &socketChannel{group: group, conn: conn}
	var join func(*net.Interface, net.Addr) error
	if group.Addr().Is4() {
		p := ipv4.NewPacketConn(conn)
		join, m.read = p.JoinGroup, reader4(p)
	} else {
		p := ipv6.NewPacketConn(conn)
		join, m.read = p.JoinGroup, reader6(p)
	}
	for _, l := range links {
		err = join(&l.ifi, net.UDPAddrFromAddrPort(group))
		if err == nil {
			m.links = append(m.links, l)
		}
	}
	if len(m.links) == 0 {
		conn.Close()
		return nil, fmt.Errorf("joining %s: %w", group.Addr(), err)
	}
	return m, nil
}

func network(group netip.AddrPort) string {
	if group.Addr().Is4() {
		return "udp4"
	}
	return "udp6"
}

func reader4(p *ipv4.PacketConn) readFunc {
	// This fails on Windows, which readFunc allows for.
	_ = p.SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface, true)
	return func(packet []byte) (int, net.Addr, net.IP, int, error) {
		n, cm, from, err := p.ReadFrom(packet)
		if cm == nil {
			return n, from, nil, 0, err
		}
		return n, from, cm.Dst, cm.IfIndex, err
	}
}

func reader6(p *ipv6.PacketConn) readFunc {
	// This fails on Windows, which readFunc allows for.
	_ = p.SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
	return func(packet []byte) (int, net.Addr, net.IP, int, error) {
		n, cm, from, err := p.ReadFrom(packet)
		if cm == nil {
			return n, from, nil, 0, err
		}
		return n, from, cm.Dst, cm.IfIndex, err
	}
}

// receive skips the other packets that reach the port. Those are unicast packets, which could
// come from anywhere, and the group's packets on interfaces where only another program joined
// it.
func (m *socketChannel) receive(packet []byte) (int, netip.Addr, error) {
	for {
		n, from, to, ifIndex, err := m.read(packet)
		if err != nil {
			return 0, netip.Addr{}, err
		}
		ours := slices.ContainsFunc(m.links, func(l link) bool { return l.ifi.Index == ifIndex })
		if to == nil || ours && to.Equal(m.group.Addr().AsSlice()) {
			return n, from.(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
		}
	}
}

func (m *socketChannel) send(msg lsd.Message) {
	packet := msg.Append(nil, m.group)
	for _, l := range m.links {
		// The link may be down for now.
		_ = m.sendOn(l, packet)
	}
}

// sendOn uses a socket of its own. Receivers dial the address that a packet comes from, and
// binding a socket is the only way to choose that address on every system.
func (m *socketChannel) sendOn(l link, packet []byte) error {
	from := &net.UDPAddr{IP: l.addr.AsSlice()}
	if l.addr.Is6() && l.addr.IsLinkLocalUnicast() {
		from.Zone = l.ifi.Name
	}
	conn, err := net.ListenUDP(network(m.group), from)
	if err != nil {
		return err
	}
	defer conn.Close()
	// Loopback is on so that other clients on this host receive the announce.
	if l.addr.Is4() {
		p := ipv4.NewPacketConn(conn)
		err = errors.Join(p.SetMulticastInterface(&l.ifi), p.SetMulticastTTL(hops), p.SetMulticastLoopback(true))
	} else {
		p := ipv6.NewPacketConn(conn)
		err = errors.Join(p.SetMulticastInterface(&l.ifi), p.SetMulticastHopLimit(hops), p.SetMulticastLoopback(true))
	}
	if err != nil {
		return err
	}
	_, err = conn.WriteToUDPAddrPort(packet, m.group)
	return err
}

func (m *socketChannel) close() { m.conn.Close() }
