package cli

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"hither/internal/agent"
	"hither/internal/core/place"
)

// This file reads the addresses that flags give, and finds those to tell others.

// maxLinkAddrs keeps the link of a host with many interfaces short.
const maxLinkAddrs = 4

func parseListen(s string) (netip.AddrPort, error) {
	if s == "" {
		return netip.AddrPortFrom(netip.IPv6Unspecified(), agent.DefaultPort), nil
	}
	host, port, err := splitHostPort(s)
	addr := netip.IPv6Unspecified()
	if host == "localhost" {
		host = "127.0.0.1"
	}
	if err == nil && host != "" {
		addr, err = netip.ParseAddr(host)
	}
	if err != nil {
		return netip.AddrPort{}, usageErrorf("--listen %.80q is not ADDR:PORT; write it like :6881, 10.0.0.5:6881 or [2001:db8::5]:6881", s)
	}
	return netip.AddrPortFrom(addr.Unmap(), port), nil
}

func splitHostPort(s string) (string, uint16, error) {
	host, digits, err := net.SplitHostPort(s)
	if err != nil {
		return "", 0, err
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	return host, uint16(port), err
}

// parseEndpoint reads ADDR or ADDR:PORT. The port defaults to usual.
func parseEndpoint(flag, s string, usual uint16) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		return netip.AddrPortFrom(addr.Unmap(), usual), nil
	}
	at, err := netip.ParseAddrPort(s)
	if err != nil || at.Port() == 0 {
		return at, usageErrorf("%s %.80q is not ADDR or ADDR:PORT; write it like 192.0.2.1 or [2001:db8::1]:%d", flag, s, usual)
	}
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port()), nil
}

// parseAddr reads an address as people paste it: also in brackets, or with a port.
func parseAddr(s string) (netip.Addr, error) {
	s = strings.TrimSpace(s)
	addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(s, "["), "]"))
	if withPort, portErr := netip.ParseAddrPort(s); portErr == nil {
		addr, err = withPort.Addr(), nil
	}
	if err != nil {
		return addr, usageErrorf("%.80q is not an IP address; write it like 192.0.2.7 or 2001:db8::7", s)
	}
	return addr.Unmap().WithZone(""), nil
}

// parsePrefixes reads the values of a flag that takes prefixes or addresses.
func parsePrefixes(flag string, values []string) (prefixes []netip.Prefix, err error) {
	for _, value := range values {
		prefix, ok := place.ParsePrefix(strings.TrimSpace(value))
		if !ok {
			return nil, usageErrorf("%s: %.80q is not a prefix; write it like 192.0.2.0/24", flag, value)
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}

// ownAddrs returns addresses at which others may reach a listener.
func ownAddrs(listen netip.AddrPort) []string {
	if !listen.Addr().IsUnspecified() {
		return []string{listen.String()}
	}
	var addrs []string
	all, _ := net.InterfaceAddrs() // Without them, the link still works on this host.
	for _, a := range all {
		prefix, err := netip.ParsePrefix(a.String())
		ip := prefix.Addr()
		if err == nil && ip.IsGlobalUnicast() && (ip.Is4() || listen.Addr().Is6()) && len(addrs) < maxLinkAddrs {
			addrs = append(addrs, netip.AddrPortFrom(ip, listen.Port()).String())
		}
	}
	if len(addrs) == 0 {
		return []string{fmt.Sprintf("127.0.0.1:%d", listen.Port())}
	}
	return addrs
}

// reachable puts one of this host's addresses in place of a wildcard.
func reachable(at netip.AddrPort) netip.AddrPort { return netip.MustParseAddrPort(ownAddrs(at)[0]) }

// announceURLs puts UDP first, which costs a tracker the least.
func announceURLs(at netip.AddrPort) (urls []string) {
	for _, scheme := range []string{"udp", "http"} {
		urls = append(urls, (&url.URL{Scheme: scheme, Host: at.String(), Path: "/announce"}).String())
	}
	return urls
}

func statusURL(at netip.AddrPort) string {
	return (&url.URL{Scheme: "http", Host: reachable(at).String(), Path: "/"}).String()
}
