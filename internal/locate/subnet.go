package locate

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"hither/internal/core/place"
)

// These prefix lengths, which most LANs have, are assumed for a subnet that we cannot see.
const (
	usualBits4 = 24
	usualBits6 = 64
)

// subnetLabel starts the name of every place that is named after a subnet.
const subnetLabel = "subnet:"

// sharedRanges are not public, though netip does not call them private:
// carrier-grade NAT (RFC 6598) and test networks (RFC 2544).
var sharedRanges = []netip.Prefix{netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("198.18.0.0/15")}

// A link is a network interface: its addresses, each with its subnet's length.
type link []netip.Prefix

// systemLinks returns this host's interfaces that are up: all, or the one named device.
func systemLinks(device string) ([]link, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var links []link
	for _, ifc := range interfaces {
		if ifc.Flags&net.FlagUp == 0 || device != "" && ifc.Name != device {
			continue
		}
		addrs, err := ifc.Addrs()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", ifc.Name, err)
		}
		var l link
		for _, addr := range addrs {
			if p, err := netip.ParsePrefix(addr.String()); err == nil {
				l = append(l, p)
			}
		}
		links = append(links, l)
	}
	return links, nil
}

// ownAddrs holds this host's addresses, each with the length of its subnet.
type ownAddrs struct {
	subnets []netip.Prefix
	// naming holds those of subnets from which our place may be taken, the best first.
	naming []netip.Prefix
	// hasInternal is set if one of naming is not public.
	hasInternal bool
}

func newOwnAddrs(listen netip.Addr, links []link) ownAddrs {
	subnets := ownSubnets(listen, links)
	naming := subnets
	if !listen.IsUnspecified() {
		naming = subnets[:1]
	}
	return ownAddrs{subnets, naming, slices.ContainsFunc(naming, func(p netip.Prefix) bool { return isInternal(p.Addr()) })}
}

func (o ownAddrs) has(addr netip.Addr) bool {
	return slices.ContainsFunc(o.subnets, func(p netip.Prefix) bool { return p.Addr() == addr })
}

func (o ownAddrs) onSubnet(addr netip.Addr) bool { return holds(o.subnets, addr) }

// ownSubnets returns the addresses, with their subnets, of a node that listens
// on listen. There is at least one, and the one that best names us is first.
func ownSubnets(listen netip.Addr, links []link) []netip.Prefix {
	if listen.IsLoopback() {
		return []netip.Prefix{loopbackSubnet(listen)}
	}
	var own []netip.Prefix
	for _, l := range links {
		if listen.IsUnspecified() || slices.ContainsFunc(l, func(p netip.Prefix) bool { return p.Addr() == listen }) {
			own = append(own, l...)
		}
	}
	if len(own) == 0 {
		return []netip.Prefix{hostPrefix(listen)}
	}
	for i, p := range own {
		if p.Addr().IsLoopback() {
			own[i] = loopbackSubnet(p.Addr())
		}
	}
	slices.SortStableFunc(own, func(a, b netip.Prefix) int {
		return cmp.Compare(namingRank(a.Addr(), listen), namingRank(b.Addr(), listen))
	})
	return own
}

// namingRank is lower for an address that says more about where we are.
func namingRank(addr, listen netip.Addr) int {
	switch {
	case addr == listen:
		return 0
	case addr.IsLoopback():
		return 3
	case addr.IsLinkLocalUnicast():
		return 2
	}
	return 1
}

// loopbackSubnet cuts 127.0.0.0/8 into /24s, so that one machine holds many sites.
func loopbackSubnet(addr netip.Addr) netip.Prefix {
	if addr.Is4() {
		return usualSubnet(addr)
	}
	return hostPrefix(addr)
}

func usualSubnet(addr netip.Addr) netip.Prefix {
	if addr.Is4() {
		return netip.PrefixFrom(addr, usualBits4)
	}
	return netip.PrefixFrom(addr, usualBits6)
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

// subnetPlace names a place after a subnet, as in subnet:10.1.2.0-24. The dash
// stands for a slash, which would start another level.
func subnetPlace(subnet netip.Prefix) place.Place {
	return place.Place{Network: subnetLabel + strings.Replace(subnet.Masked().String(), "/", "-", 1)}
}

// isNamed reports whether p is known, and is not just a guess that is named after a subnet or a cluster.
func isNamed(p place.Place) bool {
	return p.Known() && !strings.HasPrefix(p.Network, subnetLabel) && !strings.HasPrefix(p.Network, clusterLabel)
}

// isInternal reports whether addr is one that no host on the internet can have.
func isInternal(addr netip.Addr) bool {
	return addr.IsPrivate() || addr.IsLoopback() || addr.IsLinkLocalUnicast() || holds(sharedRanges, addr)
}

func holds(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// canonical returns the form of addr that prefixes match.
func canonical(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }
