// Package addrscope says which addresses another host may name. Its rules keep a stranger from making a node
// connect to services on the node's own host or private network.
package addrscope

import (
	"net/netip"
	"slices"
)

// Public reports whether an address is on the internet.
func Public(addr netip.Addr) bool { return addr.IsGlobalUnicast() && !addr.IsPrivate() }

// MayName reports whether host may name addr, or be told of it. Only a host on loopback may name a
// loopback address, and a host on the internet may not name a private one. No host may name a link-local
// address, where clouds keep their metadata services. The zero host stands for ourselves.
func MayName(addr, host netip.Addr) bool {
	switch {
	case addr.Is4In6():
		return false
	case addr.IsLoopback():
		return host.IsLoopback() || !host.IsValid()
	case addr.IsPrivate():
		return !Public(host)
	}
	return addr.IsGlobalUnicast()
}

// OnePortEach keeps, in place, only the first port of each public address, so that one list cannot aim
// many connections at a host (BEP 11). A private address keeps all its ports, which may belong to many
// hosts.
func OnePortEach(addrs []netip.AddrPort) []netip.AddrPort {
	seen := map[netip.Addr]bool{}
	return slices.DeleteFunc(addrs, func(a netip.AddrPort) bool {
		repeated := seen[a.Addr()]
		seen[a.Addr()] = Public(a.Addr())
		return repeated
	})
}
