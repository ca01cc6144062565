package lab

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
)

// MiniUPnPd is the package of the daemon that home routers map ports with.
var MiniUPnPd = Package{"miniupnpd-nftables", onPath("miniupnpd")}

// mapperBase is the start of miniupnpd's configuration. It names the chains that StartMapper
// makes.
const mapperBase = `ext_ifname=%s
listening_ip=%s
ipv6_disable=yes
secure_mode=yes
uuid=00000000-0000-4000-8000-000000000001
upnp_table_name=mapper
upnp_nat_table_name=mapper
upnp_forward_chain=forwarded
upnp_nat_chain=entering
upnp_nat_postrouting_chain=leaving
`

// Gateway returns the router's address on the site.
func (s *Site) Gateway() netip.Addr { return s.gateway }

// StartMapper makes the router act as a home router. The router translates the site's
// addresses to its own address on outside, and lets in only the connections that miniupnpd has
// mapped. miniupnpd refuses an outside address that is private or reserved.
//
// config holds more lines for miniupnpd, whose files go in home. StartMapper returns once
// miniupnpd listens. The caller must Kill it.
func (s *Site) StartMapper(ctx context.Context, home string, outside *Site, config string) (*Process, error) {
	if err := s.AddNAT(outside.gateway); err != nil {
		return nil, err
	}
	router := s.network.router
	err := router.configure(
		"nft add table inet mapper",
		"nft add chain inet mapper entering { type nat hook prerouting priority -100 ; }",
		"nft add chain inet mapper leaving",
		"nft add chain inet mapper forwarded",
		"nft add chain inet mapper wall { type filter hook forward priority 0 ; }",
		"nft add rule inet mapper wall jump forwarded",
		fmt.Sprintf("nft add rule inet mapper wall iifname %s ct state new drop", outside.bridge),
	)
	path := filepath.Join(home, "miniupnpd.conf")
	if err == nil {
		err = os.WriteFile(path, append(fmt.Appendf(nil, mapperBase, outside.bridge, s.bridge), config...), 0o644)
	}
	if err != nil {
		return nil, err
	}
	p, err := Host{ns: router}.Start(confine(exec.Command("miniupnpd", "-d", "-f", path, "-P", filepath.Join(home, "pid")), home))
	if err != nil {
		return nil, err
	}
	err = Poll(ctx, func() bool {
		sockets, err := router.run("ss --udp --listening --no-header sport = :1900 or sport = :5351")
		return err == nil && len(sockets) > 0
	})
	if err != nil {
		p.Kill()
		return nil, fmt.Errorf("waiting for miniupnpd: %w\n%s", err, p.Report())
	}
	return p, nil
}

// Mappings returns the rules by which the router of StartMapper forwards ports.
func (s *Site) Mappings() (string, error) {
	rules, err := s.network.router.run("nft list chain inet mapper entering")
	return string(rules), err
}

// Attach gives a host of the Network a second interface, on this site, as a VPN would. The
// host's first default route stays the preferred one. Attach returns the host with its new
// address.
func (s *Site) Attach(h Host, device string) (Host, error) {
	s.last = s.last.Next()
	err := s.network.router.configure(
		fmt.Sprintf("ip link add name %s-%d up master %[1]s type veth peer name %[3]s netns %[4]d", s.bridge, s.last.As4()[3], device, h.ns.thread),
	)
	if err != nil {
		return Host{}, err
	}
	err = h.ns.configure(
		fmt.Sprintf("ip address add %s/%d dev %s", s.last, s.Prefix.Bits(), device),
		"ip link set "+device+" up",
		fmt.Sprintf("ip route add default via %s metric 100", s.gateway),
	)
	// Replies arrive on an interface that is not the best route back, so the filter must be
	// loose.
	if err == nil {
		err = h.ns.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/conf/"+device+"/rp_filter", []byte("2"), 0) })
	}
	return Host{Addr: netip.AddrPortFrom(s.last, peerPort), ns: h.ns}, err
}
