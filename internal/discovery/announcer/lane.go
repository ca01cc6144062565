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

// A laneKey names a way from a peer to a tracker's port.
type laneKey struct {
	local        netip.AddrPort
	scheme, host string
	family       family
}

// A lane is what all torrents of a peer share on their way to one tracker.
type lane struct {
	gate
	key       laneKey
	transport protocol
	resolver  transport.Dialer // It looks up the peers that the tracker gives by name.
	users     int              // guarded by lanes
}

// lanes holds those in use. Where a peer listens tells it from others in this process.
var lanes = struct {
	sync.Mutex
	open map[laneKey]*lane
}{open: map[laneKey]*lane{}}

// openLane returns the lane for key, which the caller must close.
func openLane(key laneKey, cfg Config) *lane {
	lanes.Lock()
	defer lanes.Unlock()
	l := lanes.open[key]
	if l == nil {
		l = &lane{key: key, resolver: cfg.Dialer}
		d := newDialer(cfg.Dialer.From(key.local.Addr()), key.family)
		if key.scheme == "udp" {
			l.transport = &udpTransport{dialer: d}
		} else {
			l.transport = newHTTPTransport(d, cfg.UserAgent)
		}
		lanes.open[key] = l
	}
	l.users++
	return l
}

func (l *lane) close() {
	lanes.Lock()
	defer lanes.Unlock()
	if l.users--; l.users == 0 {
		delete(lanes.open, l.key)
		l.transport.close()
	}
}

// A route is one torrent's use of a lane. A tracker lists us at the address it hears
// from, so there is one for each address family (BEP 7).
type route struct {
	family family
	lane   *lane         // while Run runs
	turn   chan struct{} // held by the request that is out, so that events keep their order

	// Only Run touches these.
	inFlight int
	answered bool    // ever
	needless *ticket // of the latest announce, if that is not worth making once we stop
}

// announce waits for the ticket's turn, and asks.
func (r *route) announce(ctx context.Context, t *ticket, tracker *url.URL, req announce.Request) (announce.Response, error) {
	if err := t.await(ctx); err != nil {
		return announce.Response{}, err
	}
	began := time.Now()
	response, err := r.ask(ctx, tracker, req)
	r.lane.finish(began, err)
	if req.Event == announce.Stopped { // there is only a second for all of those
		r.lane.release()
	} else {
		time.AfterFunc(slotTime-time.Since(began), r.lane.release)
	}
	if err == nil {
		response.Peers = append(response.Peers, resolve(ctx, r.lane.resolver, response.NamedPeers)...)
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
	response, err := r.lane.transport.announce(ctx, tracker, req)
	if err != nil {
		return announce.Response{}, cmp.Or(ctx.Err(), err)
	}
	return response, nil
}
