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
	ifIndex, bits, metric int
	via                   netip.Addr
}

// A gateway is the next hop to the internet, and how we reach it.
type gateway struct {
	addr, local netip.Addr
	ifIndex     int
}

// An attachment is a network interface that is up.
type attachment struct {
	name    string
	subnets []netip.Prefix
}

func findGateway(cfg Config) (gateway, error) {
	routes, err := systemRoutes()
	if err != nil {
		return gateway{}, err
	}
	return chooseGateway(routes, systemAttachment, cfg)
}

func systemAttachment(index int) attachment {
	ifi, err := net.InterfaceByIndex(index)
	if err != nil || ifi.Flags&net.FlagUp == 0 {
		return attachment{}
	}
	return attachment{ifi.Name, slices.DeleteFunc(device.Addrs(*ifi), func(p netip.Prefix) bool { return !p.Addr().Is4() })}
}

// chooseGateway returns the gateway that the peer's packets take, if it may be a NAT.
func chooseGateway(routes []route, attached func(index int) attachment, cfg Config) (gateway, error) {
	// A VPN overrides the default route with two that each cover half of it.
	routes = slices.DeleteFunc(routes, func(r route) bool { return r.bits > 1 })
	slices.SortStableFunc(routes, func(a, b route) int { return cmp.Or(b.bits-a.bits, cmp.Compare(a.metric, b.metric)) })
	listen := cfg.Listen.Addr()
	for _, r := range routes {
		a := attached(r.ifIndex)
		ours := slices.DeleteFunc(a.subnets, func(p netip.Prefix) bool { return !listen.IsUnspecified() && p.Addr() != listen })
		if len(ours) == 0 || cfg.Device != "" && a.name != cfg.Device {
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
