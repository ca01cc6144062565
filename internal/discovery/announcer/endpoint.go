package announcer

import (
	"cmp"
	"context"
	"net/netip"
	"net/url"
	"sync"
	"time"

	"hither/internal/core/trackers"
	"hither/internal/transport"
	"hither/internal/wire/announce"
)

// A protocol speaks one protocol to one tracker. It is safe for concurrent use.
type protocol interface {
	announce(context.Context, *url.URL, announce.Request) (announce.Response, error)
	close()
}

// An endpointKey names one tracker's port, as one local peer reaches it over one version of IP.
type endpointKey struct {
	local        netip.AddrPort
	scheme, host string
	family       family
}

// An endpoint is the pacer and the sockets that all torrents of a peer share for one tracker.
type endpoint struct {
	pacer
	key      endpointKey
	protocol protocol
	resolver transport.Dialer // It looks up the peers that the tracker gives by name.
	users    int              // The lock of endpoints guards it.
}

// endpoints holds the endpoints in use by this process. Two peers in one process share none, since
// the key has the address that the peer listens on.
var endpoints = struct {
	sync.Mutex
	open map[endpointKey]*endpoint
}{open: map[endpointKey]*endpoint{}}

// openEndpoint returns the endpoint for key, which the caller must close.
func openEndpoint(key endpointKey, cfg Config) *endpoint {
	endpoints.Lock()
	defer endpoints.Unlock()
	l := endpoints.open[key]
	if l == nil {
		l = &endpoint{key: key, resolver: cfg.Dialer}
		d := newDialer(cfg.Dialer.From(key.local.Addr()), key.family)
		if key.scheme == "udp" {
			l.protocol = &udpProtocol{dialer: d}
		} else {
			l.protocol = newHTTPProtocol(d, cfg.UserAgent)
		}
		endpoints.open[key] = l
	}
	l.users++
	return l
}

func (l *endpoint) close() {
	endpoints.Lock()
	defer endpoints.Unlock()
	l.users--
	if l.users == 0 {
		delete(endpoints.open, l.key)
		l.protocol.close()
	}
}

// A route is one torrent's use of an endpoint. A tracker lists us at the address it hears
// from, so there is one for each address family (BEP 7).
type route struct {
	family   family
	endpoint *endpoint     // It is set while Run runs.
	turn     chan struct{} // The request in flight holds it, so that events keep their order.

	// Only Run touches these.
	inFlight  int
	answered  bool    // The tracker has answered on this route at least once.
	droppable *ticket // It is the latest announce's ticket, if a stop makes that announce pointless.
}

// announce waits for the ticket's turn, and asks.
func (r *route) announce(ctx context.Context, t *ticket, tracker *url.URL, req announce.Request) (announce.Response, error) {
	if err := t.await(ctx); err != nil {
		return announce.Response{}, err
	}
	began := time.Now()
	response, err := r.ask(ctx, tracker, req)
	r.endpoint.finish(began, err)
	if req.Event == announce.Stopped { // Stops are not paced, since all of them must go out within stopTimeout.
		r.endpoint.release()
	} else {
		time.AfterFunc(slotTime-time.Since(began), r.endpoint.release)
	}
	if err == nil {
		response.Peers = append(response.Peers, resolve(ctx, r.endpoint.resolver, response.NamedPeers)...)
	}
	return response, err
}

func (r *route) ask(ctx context.Context, tracker *url.URL, req announce.Request) (announce.Response, error) {
	ctx, cancel := context.WithTimeout(ctx, trackers.RequestTimeout)
	defer cancel()
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return announce.Response{}, ctx.Err()
	}
	response, err := r.endpoint.protocol.announce(ctx, tracker, req)
	if err != nil {
		return announce.Response{}, cmp.Or(ctx.Err(), err)
	}
	return response, nil
}
