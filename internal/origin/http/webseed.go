package http

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/origin"
	"hither/internal/transport"
	"hither/internal/transport/failover"
	"hither/internal/wire/redirect"
)

const (
	// dialTimeout allows for two lost SYNs.
	dialTimeout = 10 * time.Second
	// idleTimeout is how long a connection is kept without a request.
	idleTimeout = 30 * time.Second
	// maxIdle is at least as many connections as a session uses at once. There is room for
	// as many again to the host that the server redirects to.
	maxIdle = 4
	// maxRedirects is what net/http allows by default.
	maxRedirects = 10
	// maxRemembered bounds the redirects that are remembered.
	maxRemembered = 1024
)

// Config says how web seeds are reached.
type Config struct {
	Dialer    transport.Dialer
	UserAgent string
}

type webSeed struct {
	base      *url.URL
	layout    *content.Layout
	userAgent string
	rules     transport.Dialer
	dialer    *failover.Dialer
	client    http.Client

	mu        sync.Mutex
	redirects map[int]*url.URL // It holds where each file's URL last led.
}

// New returns the web seed (BEP 19) at a URL: a server that has a torrent's files at or below it.
// Its error does not repeat the URL.
func New(rawURL string, layout *content.Layout, cfg Config) (origin.Origin, error) {
	base, err := parse(rawURL)
	if err != nil {
		return nil, err
	}
	w := &webSeed{base: base, layout: layout, userAgent: cfg.UserAgent, rules: cfg.Dialer.Untrusted(), redirects: map[int]*url.URL{}}
	w.dialer = failover.New(w.rules, dialTimeout)
	conns := w.dialer.HTTPTransport()
	conns.DisableCompression = true
	conns.MaxIdleConnsPerHost, conns.MaxIdleConns, conns.IdleConnTimeout = maxIdle, 2*maxIdle, idleTimeout
	w.client = http.Client{Transport: conns, CheckRedirect: redirect.Policy(maxRedirects)}
	return w, nil
}

func (w *webSeed) Addr() netip.Addr {
	addr, _ := netip.ParseAddr(w.base.Hostname()) // A name gives the zero address.
	return addr.Unmap()
}

// Avoid also forgets the redirects, since one of them may have led to a stale mirror.
func (w *webSeed) Avoid(server netip.AddrPort) {
	w.dialer.Demote(server)
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.redirects)
}

func (w *webSeed) CloseIdle() { w.client.CloseIdleConnections() }

// Get asks where a redirect last led, if there was one. If the file is no longer there,
// that address has expired, and the file's own URL is asked.
func (w *webSeed) Get(ctx context.Context, r origin.Range) (origin.Answer, error) {
	w.mu.Lock()
	moved := w.redirects[r.File]
	w.mu.Unlock()
	if moved != nil {
		answer, err := w.request(ctx, moved, r)
		if err == nil || origin.Explain(err).Fault != origins.BadFile {
			return answer, err
		}
		w.remember(r.File, nil)
	}
	u := urlOf(w.base, w.layout.Files, r.File)
	if u == nil {
		return origin.Answer{}, origin.BadFilef("%s has a path that no URL can name", origin.NameOf(w.layout.Files[r.File]))
	}
	return w.request(ctx, u, r)
}

func (w *webSeed) request(ctx context.Context, u *url.URL, r origin.Range) (origin.Answer, error) {
	ctx, trace := failover.Traced(ctx)
	failed := func(err error) (origin.Answer, error) {
		explained := origin.Explain(err)
		explained.Server = trace.Addr()
		return origin.Answer{}, explained
	}
	reply, err := w.client.Do((&http.Request{Method: http.MethodGet, URL: u, Header: http.Header{
		"User-Agent":      {w.userAgent},
		"Accept-Encoding": {"identity"},
		"Range":           {fmt.Sprintf("bytes=%d-%d", r.From, r.To-1)},
	}}).WithContext(ctx))
	if err != nil {
		return failed(err)
	}
	got, err := rangeIn(reply, r, w.layout.Files[r.File])
	// The block list may have changed since the connection was made.
	if err = cmp.Or(w.rules.Check(trace.Addr().Addr()), err); err != nil {
		reply.Body.Close()
		return failed(err)
	}
	if reply.Request.Response != nil {
		w.remember(r.File, reply.Request.URL)
	}
	proxy, _ := http.ProxyFromEnvironment(reply.Request) // A bad proxy would have failed the request.
	return origin.Answer{Range: got, Body: reply.Body, Server: trace.Addr(), Proxied: proxy != nil}, nil
}

func (w *webSeed) remember(file int, target *url.URL) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.redirects) >= maxRemembered {
		clear(w.redirects)
	}
	w.redirects[file] = target
}
