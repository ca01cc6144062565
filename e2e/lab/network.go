package lab

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
)

const (
	// MaxHosts is how many hosts fit in a site's /24 beside the router.
	MaxHosts = 253
	// peerPort is the port of every host, which is possible because each has its own address.
	peerPort = 6881
)

// Mbit is a link's speed in megabits a second. Zero is no limit.
type Mbit float64

// A Network is one router and the sites that it joins. It reaches nothing else.
// Its methods, and those of its sites, are for one goroutine at a time.
type Network struct {
	router  *namespace
	hosts   []*namespace
	sites   int
	tunnels []io.Closer
}

// NewNetwork returns a network with no sites.
func (l *Lab) NewNetwork() (*Network, error) {
	if !l.Isolated {
		return nil, ErrNoNamespaces
	}
	if err := Need(IPRoute); err != nil {
		return nil, err
	}
	router, err := newNamespace()
	if err != nil {
		return nil, err
	}
	err = router.do(func() error {
		set := func(name, value string) error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0) }
		// Where br_netfilter is loaded, traffic within a site would meet the router's rules, and its NAT.
		for _, rules := range []string{"iptables", "ip6tables"} {
			if err := set("bridge/bridge-nf-call-"+rules, "0"); err != nil && !errors.Is(err, os.ErrNotExist) {
				return err
			}
		}
		// A delayed packet comes back in by a device that does not lead to its source.
		return errors.Join(set("ipv4/ip_forward", "1"), set("ipv4/conf/all/rp_filter", "0"), set("ipv4/conf/default/rp_filter", "0"))
	})
	if err != nil {
		router.close()
		return nil, err
	}
	return &Network{router: router}, nil
}

// Close takes the network down. Its processes must have ended.
func (n *Network) Close() {
	for _, host := range n.hosts {
		host.close()
	}
	for _, tunnel := range n.tunnels {
		tunnel.Close()
	}
	n.router.close()
}

// A Site is one Ethernet segment on the router.
type Site struct {
	Prefix netip.Prefix

	network *Network
	bridge  string
	gateway netip.Addr
	last    netip.Addr
}

// AddSite adds a site with the addresses of prefix. The router sends into it no faster than
// border.
func (n *Network) AddSite(prefix netip.Prefix, border Mbit) (*Site, error) {
	n.sites++
	s := &Site{Prefix: prefix, network: n, bridge: fmt.Sprint("site", n.sites), gateway: prefix.Addr().Next()}
	s.last = s.gateway
	err := n.router.configure(
		// Without snooping, a multicast reaches hosts that have only just joined its group.
		fmt.Sprintf("ip link add name %s up type bridge mcast_snooping 0", s.bridge),
		fmt.Sprintf("ip address add %s/%d dev %s", s.gateway, prefix.Bits(), s.bridge),
	)
	if err != nil {
		return nil, err
	}
	return s, n.router.shape(s.bridge, border)
}

// Router returns the router as a host, with its address on the site.
func (s *Site) Router() Host {
	return Host{Addr: netip.AddrPortFrom(s.gateway, peerPort), ns: s.network.router}
}

// Interface returns the name of the router's interface on the site.
func (s *Site) Interface() string { return s.bridge }

// AddNAT puts the site behind a NAT, so that other sites see its hosts at the address outside.
func (s *Site) AddNAT(outside netip.Addr) error {
	table := "ip nat-" + s.bridge
	return s.network.router.configure(
		"nft add table "+table,
		"nft add chain "+table+" leaving { type nat hook postrouting priority 100 ; }",
		fmt.Sprintf("nft add rule %s leaving ip saddr %s ip daddr != %[2]s snat to %s", table, s.Prefix, outside),
	)
}

// AddHost adds a host that sends no faster than uplink.
func (s *Site) AddHost(uplink Mbit) (Host, error) { return s.addHost(uplink, 0) }

func (s *Site) addHost(uplink, downlink Mbit) (Host, error) {
	ns, err := newNamespace()
	if err != nil {
		return Host{}, err
	}
	n := s.network
	n.hosts = append(n.hosts, ns)
	s.last = s.last.Next()
	port := fmt.Sprint("host", len(n.hosts))
	err = n.router.configure(
		fmt.Sprintf("ip link add name %s up master %s type veth peer name eth0 netns %d", port, s.bridge, ns.thread),
	)
	if err != nil {
		return Host{}, err
	}
	err = ns.configure(
		fmt.Sprintf("ip address add %s/%d dev eth0", s.last, s.Prefix.Bits()),
		"ip link set eth0 up",
		fmt.Sprintf("ip route add default via %s", s.gateway),
	)
	if err != nil {
		return Host{}, err
	}
	return Host{Addr: netip.AddrPortFrom(s.last, peerPort), ns: ns}, errors.Join(ns.shape("eth0", uplink), n.router.shape(port, downlink))
}

// shape limits what a device sends. The bucket holds two of the 64 KiB packets
// that TCP hands down, so that the kernel need not cut them up.
func (ns *namespace) shape(device string, speed Mbit) error {
	if speed == 0 {
		return nil
	}
	return ns.configure(fmt.Sprintf("tc qdisc add dev %s root tbf rate %fmbit burst 128k latency 50ms", device, speed))
}
