package addrscope

import (
	"net/netip"
	"slices"
)

// Credible reports whether we may believe that a peer is at an address which another host has named. We do not
// for a link-local address, where clouds keep their metadata services, nor for a loopback address unless the
// caller allows that. Unlike MayName, it accepts a private address from anyone.
func Credible(addr netip.AddrPort, allowLoopback bool) bool {
	ip := addr.Addr().Unmap()
	return !ip.IsLinkLocalUnicast() && (allowLoopback || !ip.IsLoopback())
}

// KeepCredible returns a new list of those addresses that are Credible.
func KeepCredible(addrs []netip.AddrPort, allowLoopback bool) []netip.AddrPort {
	return slices.DeleteFunc(slices.Clone(addrs), func(addr netip.AddrPort) bool { return !Credible(addr, allowLoopback) })
}
