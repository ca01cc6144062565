package http

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"hither/internal/transport"
	"hither/internal/transport/failover"
)

const (
	// headerTimeout is how long a server may take to begin its answer. It is what containerd allows us.
	headerTimeout = 30 * time.Second
	// maxIdlePerHost covers the ranges of the several blobs that a client pulls at once.
	maxIdlePerHost = 16
	// maxIdleInPool bounds the descriptors that idle connections hold.
	maxIdleInPool = 64
)

// A pool holds the connections to the servers that have one kind of grant. Kinds do not share
// connections, because an address is checked only as it is dialled.
type pool struct {
	dialer  *failover.Dialer
	direct  *http.Transport
	proxied *http.Transport
}

func newPool(base transport.Dialer, granted grant, own []netip.AddrPort) *pool {
	// The node may listen on an address that reaches only its peers, such as loopback or that of an
	// overlay network, so the system chooses the address to dial from.
	base = base.From(netip.Addr{}).WithoutBlockList()
	p := &pool{dialer: failover.New(avoiding(base, own).Only(granted.check), dialTimeout)}
	p.direct, p.proxied = p.dialer.HTTPTransport(), p.dialer.HTTPTransport()
	p.direct.Proxy = nil
	// The user chose the proxy, so it may be at any address. The server behind it is still checked.
	p.proxied.DialContext = failover.New(base, dialTimeout).DialContext
	for _, t := range []*http.Transport{p.direct, p.proxied} {
		t.DisableCompression, t.ResponseHeaderTimeout = true, headerTimeout
		t.MaxIdleConnsPerHost, t.MaxIdleConns, t.IdleConnTimeout = maxIdlePerHost, maxIdleInPool, idleTimeout
	}
	return p
}

func (p *pool) roundTrip(req *http.Request) (*http.Response, error) {
	if isProxied(req) {
		return p.proxied.RoundTrip(req)
	}
	return p.direct.RoundTrip(req)
}

func (p *pool) closeIdle() {
	p.direct.CloseIdleConnections()
	p.proxied.CloseIdleConnections()
}

// isProxied reports whether the environment names a proxy for a request, usable or not.
func isProxied(req *http.Request) bool {
	proxy, err := http.ProxyFromEnvironment(req)
	return proxy != nil || err != nil
}

// avoiding returns a dialer that does not connect to our own listeners.
func avoiding(d transport.Dialer, own []netip.AddrPort) transport.Dialer {
	control := d.Control
	d.Control = func(network, address string, c syscall.RawConn) error {
		to, _ := netip.ParseAddrPort(address) // It has been resolved by now.
		if slices.ContainsFunc(own, func(listener netip.AddrPort) bool { return accepts(listener, to) }) {
			return transport.ForbiddenError(address + " is this daemon itself, which is no origin")
		}
		if control == nil {
			return nil
		}
		return control(network, address, c)
	}
	return d
}

// accepts reports whether a listener on this host would take a connection to an address.
func accepts(listener, to netip.AddrPort) bool {
	if listener.Port() != to.Port() {
		return false
	}
	if !listener.Addr().IsUnspecified() {
		return listener.Addr().Unmap() == to.Addr().Unmap()
	}
	local, err := net.InterfaceAddrs()
	return err != nil || to.Addr().IsLoopback() || slices.ContainsFunc(local, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(to.Addr().AsSlice())
	})
}
