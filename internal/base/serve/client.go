package serve

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Prefixes is a short list of networks, such as a flag gives.
type Prefixes []netip.Prefix

// Contains reports whether one of the prefixes holds addr.
func (list Prefixes) Contains(addr netip.Addr) bool {
	return slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// AddrOf returns the address of a TCP or UDP socket, with no zone. An IPv4-mapped
// address becomes IPv4.
func AddrOf(socket net.Addr) netip.Addr {
	if s, ok := socket.(interface{ AddrPort() netip.AddrPort }); ok {
		return s.AddrPort().Addr().Unmap().WithZone("")
	}
	return netip.Addr{}
}

// RemoteAddr returns the address at the other end of a request's connection.
func RemoteAddr(r *http.Request) netip.Addr { return parseHop(r.RemoteAddr) }

// Proxies lists the reverse proxies whose word about their clients is trusted. The zero value trusts none.
type Proxies struct {
	Trusted Prefixes
	// Header is the header in which the proxies name their clients. If it is empty, they may use
	// any of ClientHeaders.
	Header ClientHeader
}

// ErrNoClient is the error for a request from a trusted proxy that does not name its client.
var ErrNoClient = errors.New("the proxy did not name its client")

// IsProxy reports whether addr is certainly a proxy, because Trusted lists it as a single address. A wider prefix
// may hold clients as well as proxies.
func (p Proxies) IsProxy(addr netip.Addr) bool {
	return slices.ContainsFunc(p.Trusted, func(prefix netip.Prefix) bool { return prefix.IsSingleIP() && prefix.Addr() == addr })
}

// Client returns the address of the client that made a request, looking through trusted proxies. It never returns
// a proxy's address, and its errors repeat nothing that the client wrote.
//
// A proxy sets some of the headers, and passes on the others as its client wrote them. Nothing in a request tells
// which are which, so all the headers that name a client must agree.
func (p Proxies) Client(r *http.Request) (netip.Addr, error) {
	remote := RemoteAddr(r)
	if !p.Trusted.Contains(remote) {
		return remote, nil
	}
	// A client outside the trusted prefixes outranks one inside them, which may be just another proxy.
	var outside, inside []claim
	for _, header := range p.headers() {
		addr, named := p.clientIn(header, r.Header)
		switch {
		case !named || addr == remote || p.IsProxy(addr):
		case !addr.IsValid() || addr.IsUnspecified() || addr.IsMulticast():
			return netip.Addr{}, fmt.Errorf("the proxy's %s header names no address", header)
		case p.Trusted.Contains(addr):
			inside = append(inside, claim{header, addr})
		default:
			outside = append(outside, claim{header, addr})
		}
	}
	claims := outside
	if len(claims) == 0 {
		claims = inside
	}
	if len(claims) == 0 {
		return netip.Addr{}, fmt.Errorf("%w; the operator can have it send %s", ErrNoClient, p.headers()[0])
	}
	for _, other := range claims[1:] {
		if other.addr != claims[0].addr {
			return netip.Addr{}, fmt.Errorf("%s and %s name different clients; the operator can name the one that the proxy sets with --proxy-header",
				claims[0].header, other.header)
		}
	}
	return claims[0].addr, nil
}

// A claim is the client that one header names.
type claim struct {
	header ClientHeader
	addr   netip.Addr
}

func (p Proxies) headers() []ClientHeader {
	if p.Header != "" {
		return []ClientHeader{p.Header}
	}
	return ClientHeaders
}

// clientIn returns the client that one header names, and whether the header names anyone. It walks from the
// nearest hop to the first that is not trusted, and stops there, because a client can forge every hop before its
// own. The address is invalid if that hop cannot be parsed.
func (p Proxies) clientIn(header ClientHeader, all http.Header) (addr netip.Addr, named bool) {
	for hop := range header.hops(all) {
		addr, named = parseHop(hop), true
		if !p.Trusted.Contains(addr) {
			break
		}
	}
	return addr, named
}

// parseHop parses an address, to which some proxies add brackets or a port. The port is not checked, because RFC
// 7239 allows one that is not a number.
func parseHop(s string) netip.Addr {
	if host, _, err := net.SplitHostPort(s); err == nil {
		s = host
	} else if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
		s = s[1 : len(s)-1]
	}
	addr, _ := netip.ParseAddr(s)
	return addr.Unmap().WithZone("")
}
