package failover

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"hither/internal/transport"
)

const (
	// maxHeader is several times the longest header that real servers send.
	maxHeader = 64 << 10
	// lookUpTimeout is short because a host behind a proxy often has no DNS.
	lookUpTimeout = 2 * time.Second
	// maxProxiedHosts bounds the names that redirects can make a dialer remember.
	maxProxiedHosts = 64
)

// HTTPTransport returns a transport that connects through the dialer, or through the proxy
// that the environment names. The caller may set its other fields.
func (d *Dialer) HTTPTransport() *http.Transport {
	return &http.Transport{Proxy: d.proxy, DialContext: d.DialContext, TLSHandshakeTimeout: d.timeout, MaxResponseHeaderBytes: maxHeader}
}

// proxy returns the proxy for a request, or nil. A proxy dials for us, so the dialer's rules
// are applied to the target beforehand, as far as our own DNS knows it.
func (d *Dialer) proxy(req *http.Request) (*url.URL, error) {
	via, err := http.ProxyFromEnvironment(req)
	if err != nil { // The error quotes the variable, with its password.
		return nil, errors.New("HTTP_PROXY or HTTPS_PROXY is not a usable URL")
	}
	if via == nil {
		return nil, nil
	}
	return via, d.proxied.check(req.Context(), d.via, req.URL.Hostname())
}

// proxiedHosts remembers the verdict on each host that a proxy has been asked to call.
type proxiedHosts struct {
	mu       sync.Mutex
	verdicts map[string]error
}

func (p *proxiedHosts) check(ctx context.Context, rules transport.Dialer, host string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err, known := p.verdicts[host]
	if known {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lookUpTimeout)
	defer cancel()
	addrs, _ := rules.Resolve(ctx, "ip", net.JoinHostPort(host, "0")) // A name that we cannot resolve is left to the proxy.
	for _, addr := range addrs {
		if err = rules.Check(addr.Addr()); err != nil {
			break
		}
	}
	if p.verdicts == nil || len(p.verdicts) >= maxProxiedHosts {
		p.verdicts = map[string]error{}
	}
	p.verdicts[host] = err
	return err
}
