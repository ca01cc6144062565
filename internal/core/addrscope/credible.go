package addrscope

import (
	"net/netip"
	"slices"
)

// Credible reports whether another host can have an honest reason to name a peer's address.
// It has none for a link-local address, where clouds keep their metadata services, and none
// for a loopback address unless the caller allows that.
func Credible(addr netip.AddrPort, allowLoopback bool) bool {
	ip := addr.Addr().Unmap()
	return !ip.IsLinkLocalUnicast() && (allowLoopback || !ip.IsLoopback())
}

// KeepCredible returns a new list of those addresses that are Credible.
func KeepCredible(addrs []netip.AddrPort, allowLoopback bool) []netip.AddrPort {
	return slices.DeleteFunc(slices.Clone(addrs), func(addr netip.AddrPort) bool { return !Credible(addr, allowLoopback) })
}
