// Package egress keeps a stranger's URL from leading our requests to addresses that we must
// not call: link-local ones, where clouds keep their metadata services, and blocked ones.
package egress

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"syscall"
	"time"
)

const (
	// lookUpTimeout is short because a host behind a proxy often has no DNS.
	lookUpTimeout = 2 * time.Second
	// maxChecked bounds the names that redirects can make a Guard remember.
	maxChecked = 64
)

// A ForbiddenError says why an address must not be called.
type ForbiddenError string

func (e ForbiddenError) Error() string { return string(e) }

// A Guard checks where requests go. The zero value refuses only link-local addresses.
// It is safe for concurrent use, and must not be copied.
type Guard struct {
	// Blocked reports whether an address is on the block list, and may be nil.
	Blocked func(netip.Addr) bool
	// Next is the Control function for the connections that are allowed, and may be nil.
	Next func(network, address string, c syscall.RawConn) error

	mu      sync.Mutex
	checked map[string]error // by the name of a host that a proxy calls for us
}

// Check returns a [ForbiddenError] if addr must not be called.
func (g *Guard) Check(addr netip.Addr) error {
	switch addr = addr.Unmap().WithZone(""); {
	case addr.IsLinkLocalUnicast():
		return ForbiddenError(fmt.Sprintf("it leads to the link-local address %s, which is never called", addr))
	case g.Blocked != nil && g.Blocked(addr):
		return ForbiddenError(fmt.Sprintf("it leads to %s, which is on the block list", addr))
	}
	return nil
}

// Control is for a net.Dialer. It sees the address of every connection, after DNS and redirects.
func (g *Guard) Control(network, address string, c syscall.RawConn) error {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	if err := g.Check(to.Addr()); err != nil || g.Next == nil {
		return err
	}
	return g.Next(network, address, c)
}

// Proxy is for an http.Transport, and returns the proxy that the environment names. A proxy
// dials for us, so the target is checked beforehand, as far as our own DNS knows it.
func (g *Guard) Proxy(req *http.Request) (*url.URL, error) {
	via, err := http.ProxyFromEnvironment(req)
	if err != nil { // which quotes the variable, password and all
		return nil, errors.New("HTTP_PROXY or HTTPS_PROXY is not a usable URL")
	}
	if via == nil {
		return nil, nil
	}
	return via, g.checkHost(req.Context(), req.URL.Hostname())
}

func (g *Guard) checkHost(ctx context.Context, host string) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	err, known := g.checked[host]
	if known {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lookUpTimeout)
	defer cancel()
	addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for _, addr := range addrs {
		if err = g.Check(addr); err != nil {
			break
		}
	}
	if g.checked == nil || len(g.checked) >= maxChecked {
		g.checked = map[string]error{}
	}
	g.checked[host] = err
	return err
}
