package dht

import (
	"net/netip"

	"hither/internal/core/addrscope"
)

// A family is an IP version. Each has DHTs of its own (BEP 32).
type family int

const (
	ipv4 family = iota
	ipv6
	families
)

var unspecified = [...]netip.Addr{ipv4: netip.IPv4Unspecified(), ipv6: netip.IPv6Unspecified()}

func familyOf(addr netip.Addr) family {
	if addr.Is4() {
		return ipv4
	}
	return ipv6
}

func (f family) other() family { return 1 - f }

// mayContact reports whether we may send to an address that another node has named. It
// keeps a node on the internet from steering us to private or loopback addresses.
func mayContact(addr netip.AddrPort, namedBy netip.Addr) bool {
	return addr.Port() != 0 && addrscope.MayName(addr.Addr(), namedBy)
}

// sameHost reports whether two addresses count as one node. On the internet, anyone can have
// many ports or a whole IPv6 subnet. In a private network, each port counts as a node.
func sameHost(a, b netip.AddrPort) bool {
	if a.Addr() == b.Addr() {
		return a.Port() == b.Port() || addrscope.Public(a.Addr())
	}
	return a.Addr().Is6() && hostOf(a.Addr()) == hostOf(b.Addr()) && addrscope.Public(a.Addr())
}

// hostOf returns the addresses that one host can use: one IPv4 address, or an IPv6 /64.
func hostOf(addr netip.Addr) netip.Prefix {
	p, _ := addr.Prefix([...]int{ipv4: 32, ipv6: 64}[familyOf(addr)])
	return p
}

// subnetOf returns the addresses that the owner of addr is likely to have as well.
func subnetOf(addr netip.Addr) netip.Prefix {
	p, _ := addr.Prefix([...]int{ipv4: 24, ipv6: 48}[familyOf(addr)])
	return p
}
