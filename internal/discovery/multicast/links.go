package multicast

import (
	"errors"
	"net"
	"net/netip"

	"hither/internal/transport/device"
)

var errNoLink = errors.New("no network interface there is up and can multicast")

// A link is a network interface, with the address on it that our announces come from.
type link struct {
	ifi  net.Interface
	addr netip.Addr
}

// findLinks returns the links of a peer that listens at local. A name that is not empty limits
// them to that interface.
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

// sources picks the addresses to announce from, among those of an interface. That is local
// itself if it is a specific address. Otherwise it is one address of each family in which the
// peer accepts connections.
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
