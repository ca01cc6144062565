package portmap

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"

	"hither/internal/transport/device"
)

// sharedRange is carrier-grade NAT (RFC 6598), which some VPNs also use.
var sharedRange = netip.MustParsePrefix("100.64.0.0/10")

// A route is a row of the system's IPv4 table that has a next hop.
type route struct {
	ifIndex, prefixBits, metric int
	via                         netip.Addr
}

// A gateway is the next hop to the internet, with the local address and the interface by which
// we reach it.
type gateway struct {
	addr, local netip.Addr
	ifIndex     int
}

// A netInterface is the name and the IPv4 subnets of a network interface. It is zero for one
// that is down.
type netInterface struct {
	name    string
	subnets []netip.Prefix
}

func findGateway(cfg Config) (gateway, error) {
	routes, err := systemRoutes()
	if err != nil {
		return gateway{}, err
	}
	return chooseGateway(routes, systemInterface, cfg)
}

func systemInterface(index int) netInterface {
	ifi, err := net.InterfaceByIndex(index)
	if err != nil || ifi.Flags&net.FlagUp == 0 {
		return netInterface{}
	}
	return netInterface{ifi.Name, slices.DeleteFunc(device.Addrs(*ifi), func(p netip.Prefix) bool { return !p.Addr().Is4() })}
}

// chooseGateway returns the gateway that the peer's packets go through. It fails if that
// gateway cannot be a NAT.
func chooseGateway(routes []route, interfaceAt func(index int) netInterface, cfg Config) (gateway, error) {
	// A VPN overrides the default route with two that each cover half of it.
	routes = slices.DeleteFunc(routes, func(r route) bool { return r.prefixBits > 1 })
	slices.SortStableFunc(routes, func(a, b route) int { return cmp.Or(b.prefixBits-a.prefixBits, cmp.Compare(a.metric, b.metric)) })
	listen := cfg.Listen.Addr()
	for _, r := range routes {
		a := interfaceAt(r.ifIndex)
		ours := slices.DeleteFunc(a.subnets, func(p netip.Prefix) bool { return !listen.IsUnspecified() && p.Addr() != listen })
		if len(ours) == 0 || cfg.Dialer.Device != "" && a.name != cfg.Dialer.Device {
			continue
		}
		local := ours[max(0, slices.IndexFunc(ours, func(p netip.Prefix) bool { return p.Contains(r.via) }))].Addr()
		switch {
		case !r.via.IsGlobalUnicast():
			return gateway{}, errors.New("the gateway is link-local, which is where clouds keep their metadata services")
		case !local.IsPrivate() && !sharedRange.Contains(local):
			return gateway{}, errors.New("our address is not behind a NAT")
		}
		return gateway{r.via, local, r.ifIndex}, nil
	}
	return gateway{}, errors.New("there is no IPv4 gateway")
}
