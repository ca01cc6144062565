package multicast

import (
	"errors"
	"net"
	"net/netip"

	"hither/internal/transport/device"
)

var errNoLink = errors.New("no network interface there is up and can multicast")

// A link is an interface, and our address on it that announces come from.
type link struct {
	ifi  net.Interface
	addr netip.Addr
}

// findLinks returns the links of a peer that listens at local, and only on the interface
// with that name if it is not empty.
func findLinks(local netip.Addr, name string) ([]link, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var links []link
	for _, ifi := range interfaces {
		const needed = net.FlagUp | net.FlagMulticast
		if ifi.Flags&needed != needed || name != "" && ifi.Name != name {
			continue
		}
		var addrs []netip.Addr
		for _, prefix := range device.Addrs(ifi) {
			addrs = append(addrs, prefix.Addr())
		}
		for _, addr := range sources(local, addrs) {
			links = append(links, link{ifi, addr})
		}
	}
	return links, nil
}

// sources picks, from the addresses of an interface, those to announce from:
// local itself, or if that is unspecified, one of each family that it takes calls over.
func sources(local netip.Addr, addrs []netip.Addr) []netip.Addr {
	everywhere := !local.IsValid() || local.IsUnspecified()
	var picked []netip.Addr
	for _, v4 := range [...]bool{true, false} {
		var best netip.Addr
		for _, addr := range addrs {
			if addr.Is4() != v4 || local.Is4() && !v4 || !everywhere && addr != local.WithZone("") {
				continue
			}
			// A link-local address says nothing of our place, so it comes last.
			if !best.IsValid() || best.IsLinkLocalUnicast() && !addr.IsLinkLocalUnicast() {
				best = addr
			}
		}
		if best.IsValid() {
			picked = append(picked, best)
		}
	}
	return picked
}
