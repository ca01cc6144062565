package webseed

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

	"hither/internal/wire/redirect"
)

const (
	// silence is how long a server may owe us bytes and send none.
	silence = 30 * time.Second
	// idleFor is how long a connection is kept without a request.
	idleFor = 30 * time.Second
	// dialTimeout allows for two lost SYNs.
	dialTimeout = 10 * time.Second
	// lookUpTimeout is short because a host behind a proxy often has no DNS.
	lookUpTimeout = 2 * time.Second

	maxHeader    = 64 << 10
	maxRedirects = 10
)

func (o *Origin) newClient() *http.Client {
	return &http.Client{
		CheckRedirect: redirect.Policy(maxRedirects),
		Transport: &http.Transport{
			Proxy:                  (&proxy{cfg: o.cfg}).choose,
			DialContext:            o.dialer.DialContext,
			DisableCompression:     true,
			MaxIdleConnsPerHost:    maxConns,
			MaxIdleConns:           2 * maxConns,
			IdleConnTimeout:        idleFor,
			TLSHandshakeTimeout:    dialTimeout,
			MaxResponseHeaderBytes: maxHeader,
		},
	}
}

// control sees the address of every connection, after DNS and redirects.
func (cfg Config) control(network, address string, c syscall.RawConn) error {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	if err := cfg.permit(to.Addr()); err != nil || cfg.Control == nil {
		return err
	}
	return cfg.Control(network, address, c)
}

// permit keeps a torrent from aiming us at link-local addresses, where clouds keep
// their metadata services.
func (cfg Config) permit(addr netip.Addr) error {
	switch addr = addr.Unmap().WithZone(""); {
	case addr.IsLinkLocalUnicast():
		return forbiddenError(fmt.Sprintf("it leads to the link-local address %s, which is never called", addr))
	case cfg.Blocked != nil && cfg.Blocked(addr):
		return forbiddenError(fmt.Sprintf("it leads to %s, which is on the block list", addr))
	}
	return nil
}

// A proxy is the one that the environment names. It dials for us, so the target is
// checked beforehand, as far as our own DNS knows it.
type proxy struct {
	cfg     Config
	mu      sync.Mutex
	checked map[string]error
}

func (p *proxy) choose(req *http.Request) (*url.URL, error) {
	via, err := http.ProxyFromEnvironment(req)
	if err != nil { // which quotes the variable, password and all
		return nil, errors.New("HTTP_PROXY or HTTPS_PROXY is not a usable URL")
	}
	if via == nil {
		return nil, nil
	}
	return via, p.permit(req.Context(), req.URL.Hostname())
}

func (p *proxy) permit(ctx context.Context, host string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err, known := p.checked[host]
	if known {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lookUpTimeout)
	defer cancel()
	addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for _, addr := range addrs {
		if err = p.cfg.permit(addr); err != nil {
			break
		}
	}
	p.checked = remember(p.checked, host, err)
	return err
}
