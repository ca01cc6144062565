package announce

import (
	"encoding/binary"
	"net/netip"
)

// The sizes of a peer in compact form: its address, then its port.
const (
	compactSize4 = 4 + 2
	compactSize6 = 16 + 2
)

// AppendCompact appends a in compact form: 6 bytes for IPv4, mapped into IPv6
// or not (BEP 23), and 18 for IPv6 (BEP 7).
func AppendCompact(dst []byte, a netip.AddrPort) []byte {
	if addr := a.Addr().Unmap(); addr.Is4() {
		ip := addr.As4()
		dst = append(dst, ip[:]...)
	} else {
		ip := addr.As16()
		dst = append(dst, ip[:]...)
	}
	return binary.BigEndian.AppendUint16(dst, a.Port())
}

// ParseCompact reads a compact list of IPv4 or IPv6 peers. It leaves out a
// partial entry at the end, and any that cannot be dialled: port 0, and
// unspecified, multicast and broadcast addresses.
func ParseCompact(b []byte, v6 bool) []netip.AddrPort {
	size := compactSize4
	if v6 {
		size = compactSize6
	}
	var peers []netip.AddrPort
	for ; len(b) >= size; b = b[size:] {
		addr, _ := netip.AddrFromSlice(b[:size-2])
		peers = AppendPeer(peers, addr, binary.BigEndian.Uint16(b[size-2:]))
	}
	return peers
}

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// AppendPeer appends a peer to a list, unless it cannot be dialled.
func AppendPeer(peers []netip.AddrPort, addr netip.Addr, port uint16) []netip.AddrPort {
	addr = addr.Unmap()
	if port == 0 || addr.IsUnspecified() || addr.IsMulticast() || addr == broadcast {
		return peers
	}
	return append(peers, netip.AddrPortFrom(addr, port))
}
