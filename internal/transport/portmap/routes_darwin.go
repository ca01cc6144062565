package portmap

import (
	"net"
	"net/netip"

	rib "golang.org/x/net/route"
	"golang.org/x/sys/unix"
)

func systemRoutes() (routes []route, err error) {
	table, err := rib.FetchRIB(unix.AF_INET, rib.RIBTypeRoute, 0)
	if err != nil {
		return nil, err
	}
	messages, err := rib.ParseRIB(rib.RIBTypeRoute, table)
	for _, message := range messages {
		m, ok := message.(*rib.RouteMessage)
		if !ok || m.Flags&(unix.RTF_GATEWAY|unix.RTF_HOST) != unix.RTF_GATEWAY || len(m.Addrs) <= unix.RTAX_NETMASK {
			continue
		}
		via, ok := m.Addrs[unix.RTAX_GATEWAY].(*rib.Inet4Addr)
		if !ok {
			continue
		}
		r := route{ifIndex: m.Index, via: netip.AddrFrom4(via.IP)}
		if mask, ok := m.Addrs[unix.RTAX_NETMASK].(*rib.Inet4Addr); ok {
			r.prefixBits, _ = net.IPMask(mask.IP[:]).Size()
		}
		// Only sockets that are tied to the route's interface use such a route.
		if m.Flags&unix.RTF_IFSCOPE != 0 {
			r.metric = 1
		}
		routes = append(routes, r)
	}
	return routes, err
}
