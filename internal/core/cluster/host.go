package cluster

import (
	"net/netip"

	"hither/internal/core/addrscope"
)

// A host is the addresses that count as one peer. On the internet, anyone can have many ports
// or a whole IPv6 subnet. In a private network, each port counts as a peer.
type host netip.AddrPort

func hostOf(addr netip.AddrPort) host {
	ip := addr.Addr()
	if !addrscope.Public(ip) {
		return host(addr)
	}
	if ip.Is6() {
		ip = netip.PrefixFrom(ip, 64).Masked().Addr()
	}
	return host(netip.AddrPortFrom(ip, 0))
}
