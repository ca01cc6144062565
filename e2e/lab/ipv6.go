package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
)

// RouteIPv6 makes the router forward IPv6 between the sites that are added after it.
func (n *Network) RouteIPv6() error {
	return n.router.do(func() error {
		set := func(name, value string) error { return os.WriteFile("/proc/sys/net/ipv6/conf/"+name, []byte(value), 0) }
		return errors.Join(set("all/forwarding", "1"), set("default/accept_dad", "0"))
	})
}

// AddIPv6 gives a host of the site an IPv6 address that is made from its IPv4 one, and returns
// the host with that address.
func (s *Site) AddIPv6(h Host) (Host, error) {
	six := func(four netip.Addr) netip.Addr {
		b := four.As4()
		return netip.AddrFrom16([16]byte{0: 0xfd, 5: b[1], 7: b[2], 15: b[3]})
	}
	h.Addr = netip.AddrPortFrom(six(h.Addr.Addr()), h.Addr.Port())
	return h, errors.Join(
		s.network.router.configure(fmt.Sprintf("ip address replace %s/64 dev %s nodad", six(s.gateway), s.bridge)),
		h.ns.configure(fmt.Sprintf("ip address add %s/64 dev eth0 nodad", h.Addr.Addr()), fmt.Sprintf("ip -6 route add default via %s", six(s.gateway))))
}
