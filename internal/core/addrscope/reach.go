package addrscope

import (
	"net/netip"
	"slices"
)

// A Reach says how far away a server's address is, for deciding whether a stranger may have us call it.
type Reach uint8

// These are the reaches.
const (
	// OffLimits is for link-local addresses and the others at which clouds keep their metadata
	// services, and for addresses that name no one host.
	OffLimits Reach = iota
	// Internal is for this host, and for networks that are not routed on the internet.
	Internal
	Internet
)

var (
	offLimits = prefixes(
		"0.0.0.0/8",
		"100.100.100.200/32", // It is Alibaba Cloud's metadata service.
		"fd00:ec2::254/128",  // It is that of AWS over IPv6.
		"fd20:ce::254/128",   // It is that of Google Cloud over IPv6.
	)
	// internal has the ranges that netip calls global and not private, though the internet has no servers there.
	internal = prefixes(
		"100.64.0.0/10", // Carriers' NAT, Tailscale and many clusters use it.
		"192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4",
		"::/96", "::ffff:0:0:0/96", "64:ff9b:1::/48", "2001::/32", // These lead to IPv4 addresses in ways that differ by site.
		"fec0::/10",
	)
	nat64     = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour = netip.MustParsePrefix("2002::/16")
)

func prefixes(list ...string) (parsed []netip.Prefix) {
	for _, p := range list {
		parsed = append(parsed, netip.MustParsePrefix(p))
	}
	return parsed
}

// ReachOf returns the reach of an address. An IPv6 address that stands for an IPv4 address has the reach of that one.
func ReachOf(addr netip.Addr) Reach {
	addr = embedded(addr.WithZone(""))
	holds := func(p netip.Prefix) bool { return p.Contains(addr) }
	switch {
	case addr.IsLoopback():
		return Internal
	case !addr.IsGlobalUnicast() || slices.ContainsFunc(offLimits, holds):
		return OffLimits
	case addr.IsPrivate() || slices.ContainsFunc(internal, holds):
		return Internal
	}
	return Internet
}

// embedded returns the IPv4 address that addr leads to, or else addr.
func embedded(addr netip.Addr) netip.Addr {
	switch b := addr.As16(); {
	case nat64.Contains(addr):
		return netip.AddrFrom4([4]byte(b[12:]))
	case sixToFour.Contains(addr):
		return netip.AddrFrom4([4]byte(b[2:6]))
	}
	return addr.Unmap()
}
