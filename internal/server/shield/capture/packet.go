// Package capture reads TCP and UDP packets from an interface or a file, and puts TCP
// streams back in order.
package capture

import (
	"net"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// A Direction is the direction in which a packet crossed the interface.
type Direction uint8

// A packet either Arrived on the interface or Left by it. A capture file does not say which, so
// its packets have EitherWay.
const (
	EitherWay Direction = iota
	Arrived
	Left
)

// A Packet is a TCP segment or a UDP datagram. Its payload is valid until the next is read.
type Packet struct {
	At       time.Time
	Way      Direction
	From, To netip.AddrPort
	UDP      bool
	Payload  []byte

	// The rest is for TCP.

	Seq                uint32
	SYN, ACK, FIN, RST bool
}

// A decoder turns frames into packets.
type decoder struct {
	ethernet layers.Ethernet
	vlan     layers.Dot1Q
	cooked   layers.LinuxSLL
	cooked2  layers.LinuxSLL2
	loopback layers.Loopback
	ip4      layers.IPv4
	ip6      layers.IPv6
	tcp      layers.TCP
	udp      layers.UDP

	parsers map[gopacket.LayerType]*gopacket.DecodingLayerParser // by their first layer
	found   []gopacket.LayerType
}

// firstLayer returns the layer with which a frame of that link type begins, or zero if the link
// type is not supported.
func firstLayer(link layers.LinkType, frame []byte) gopacket.LayerType {
	switch link {
	case layers.LinkTypeEthernet:
		return layers.LayerTypeEthernet
	case layers.LinkTypeLinuxSLL:
		return layers.LayerTypeLinuxSLL
	case layers.LinkTypeLinuxSLL2:
		return layers.LayerTypeLinuxSLL2
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		return layers.LayerTypeLoopback
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6:
		if len(frame) > 0 && frame[0]>>4 == 6 {
			return layers.LayerTypeIPv6
		}
		return layers.LayerTypeIPv4
	}
	return gopacket.LayerTypeZero
}

// decode returns the packet in a frame. It reports false if the frame is malformed, cut short, a fragment, or
// neither TCP nor UDP.
func (d *decoder) decode(link layers.LinkType, frame []byte) (p Packet, ok bool) {
	first := firstLayer(link, frame)
	parser := d.parsers[first]
	if parser == nil {
		parser = gopacket.NewDecodingLayerParser(first, &d.ethernet, &d.vlan, &d.cooked, &d.cooked2, &d.loopback, &d.ip4, &d.ip6, &d.tcp, &d.udp)
		parser.IgnoreUnsupported = true
		if d.parsers == nil {
			d.parsers = map[gopacket.LayerType]*gopacket.DecodingLayerParser{}
		}
		d.parsers[first] = parser
	}
	d.found = d.found[:0]
	if err := parser.DecodeLayers(frame, &d.found); err != nil || parser.Truncated {
		return p, false
	}
	var from, to net.IP
	for _, layer := range d.found {
		switch layer {
		case layers.LayerTypeIPv4:
			from, to = d.ip4.SrcIP, d.ip4.DstIP
		case layers.LayerTypeIPv6:
			from, to = d.ip6.SrcIP, d.ip6.DstIP
		case layers.LayerTypeUDP:
			p = Packet{From: endpoint(from, uint16(d.udp.SrcPort)), To: endpoint(to, uint16(d.udp.DstPort)), UDP: true, Payload: d.udp.Payload}
		case layers.LayerTypeTCP:
			t := &d.tcp
			p = Packet{
				From: endpoint(from, uint16(t.SrcPort)), To: endpoint(to, uint16(t.DstPort)), Payload: t.Payload,
				Seq: t.Seq, SYN: t.SYN, ACK: t.ACK, FIN: t.FIN, RST: t.RST,
			}
		}
	}
	return p, usable(p.From) && usable(p.To)
}

func endpoint(ip net.IP, port uint16) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(ip)
	return netip.AddrPortFrom(addr, port)
}

func usable(a netip.AddrPort) bool {
	addr := a.Addr()
	return a.Port() != 0 && !addr.Is4In6() && (addr.IsGlobalUnicast() || addr.IsLoopback())
}
