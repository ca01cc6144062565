package shield

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"hither/internal/base/filelimit"
	"hither/internal/base/serve"
	"hither/internal/base/serve/udp"
	"hither/internal/core/overload"
	"hither/internal/wire/announce"
)

// socketBuffer holds a few thousand requests, for when a crowd comes at once.
const socketBuffer = 4 << 20

// ParseUpstream reads a tracker's announce URL.
func ParseUpstream(s string) (*url.URL, error) {
	u, err := url.Parse(s)
	if err != nil || u.Hostname() == "" || u.User != nil || !slices.Contains([]string{"http", "https", "udp"}, u.Scheme) || u.Scheme == "udp" && u.Port() == "" {
		return nil, fmt.Errorf("%.80q is not a tracker's URL; write it like http://tracker.example/announce or udp://tracker.example:6969", s)
	}
	if u.Scheme != "udp" && strings.Trim(u.Path, "/") == "" {
		u.Path = "/announce"
	}
	return u, nil
}

// A retracker offers the tracker service at an address of its own, to clients that are configured to use it.
type retracker struct {
	*trackerService
	upstreams []*upstream
	// A request that we do not answer is passed only to the first upstream of its own protocol, if there is one.
	// It may hold a passkey, which no other tracker should see.
	firstHTTP, firstUDP *upstream
	passing             *semaphore.Weighted
	proxies             serve.Proxies
}

// Retrack answers for the trackers at urls, until ctx ends or a socket fails. If metrics is set,
// it also serves /metrics.
func (s *Shield) Retrack(ctx context.Context, port *serve.Port, urls []*url.URL, metrics bool) error {
	r := &retracker{trackerService: s.trackers, passing: semaphore.NewWeighted(maxConnections), proxies: s.cfg.Proxies}
	for _, u := range urls {
		address := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), u.Scheme))
		up := &upstream{source: overload.Source(u.String()), url: u, addResponseTime: func(time.Duration) {}, namesClient: true}
		up.dial = func(ctx context.Context, network string, _ netip.AddrPort) (net.Conn, error) {
			return (&net.Dialer{Timeout: serverTimeout}).DialContext(ctx, network, address)
		}
		r.upstreams = append(r.upstreams, up)
		if u.Scheme == "udp" {
			r.firstUDP = cmp.Or(r.firstUDP, up)
		} else {
			r.firstHTTP = cmp.Or(r.firstHTTP, up)
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	own := s.Metrics()
	handler := http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/metrics" && metrics {
			own.ServeHTTP(w, request)
		} else {
			r.serveHTTP(ctx, w, request)
		}
	})
	group.Go(func() error {
		return serve.HTTP(ctx, port.TCP, handler, nil, filelimit.Get().ProxiedClients(), s.cfg.Log)
	})
	group.Go(func() error { return r.serveUDP(ctx, port.UDP) })
	group.Go(func() error { return everyTick(ctx, s.trackers.expire) })
	return group.Wait()
}

var (
	noUpstream = &announce.Refusal{Reason: "this retracker cannot answer that itself, and has no upstream of this protocol to pass it to"}
	noAnswer   = &announce.Refusal{Reason: "the tracker behind this retracker does not answer", RetryIn: time.Minute}
)

// viaUs is the Via header of the requests that we pass on. It stops a loop through an upstream
// that leads back here.
const viaUs = "1.1 hither-shield"

func (r *retracker) serveHTTP(ctx context.Context, w http.ResponseWriter, request *http.Request) {
	reply := func(body []byte) {
		w.Header().Set("Content-Type", "text/plain")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		_, _ = w.Write(body) // The client may have left.
	}
	client, err := r.proxies.Client(request)
	if err != nil {
		reply((&announce.Refusal{Reason: err.Error()}).HTTP())
		return
	}
	to := r.firstHTTP
	body := r.answerHTTP(ctx, r.upstreams, client, request, to == nil)
	r.counts.countRequest(nameHTTP, body != nil)
	switch {
	case body != nil:
		reply(body)
	case to == nil || slices.Contains(request.Header["Via"], viaUs):
		reply(noUpstream.HTTP())
	case !r.passing.TryAcquire(1):
		reply(noAnswer.HTTP())
	default:
		defer r.passing.Release(1)
		(&httputil.ReverseProxy{
			Transport: to.transport(client),
			ErrorLog:  slog.NewLogLogger(r.log.Handler(), slog.LevelDebug),
			Rewrite: func(p *httputil.ProxyRequest) {
				u := *p.In.URL // The query stays exactly as it came.
				u.Scheme, u.Host, u.Opaque, u.User = to.url.Scheme, to.url.Host, "", nil
				if folder, name := path.Split(to.url.Path); verbOf(p.In) == "scrape" {
					u.Path = folder + strings.Replace(name, "announce", "scrape", 1)
				}
				p.Out.URL, p.Out.Host = &u, ""
				for _, header := range serve.ClientHeaders {
					// The client's own headers are removed, because the upstream may trust us about any of them.
					p.Out.Header.Del(string(header))
				}
				p.Out.Header.Set(string(serve.ForwardedFor), client.String())
				p.Out.Header.Add("Via", viaUs)
			},
			ErrorHandler: func(http.ResponseWriter, *http.Request, error) {
				// The upstream has failed. A scrape can still be answered from stale counts.
				body = r.answerHTTP(ctx, r.upstreams, client, request, true)
				if body == nil {
					body = noAnswer.HTTP()
				}
				reply(body)
			},
		}).ServeHTTP(w, request)
	}
}

func (r *retracker) serveUDP(ctx context.Context, sock udp.Socket) error {
	var work sync.WaitGroup
	defer work.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	work.Go(func() {
		<-ctx.Done()
		sock.Interrupt()
	})
	for {
		batch, err := sock.Receive()
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading UDP: %w", err)
		}
		for i, d := range batch {
			if len(d.Packet) > udp.MaxPacket || !r.datagrams.TryAcquire(1) {
				continue
			}
			packet, send := announce.Packet(slices.Clone(d.Packet)), sock.Replier(i)
			work.Go(func() {
				defer r.datagrams.Release(1)
				if reply := r.handleUDP(ctx, d.From, packet); len(reply) > 0 {
					send(reply)
				}
			})
		}
	}
}

func (r *retracker) handleUDP(ctx context.Context, from netip.AddrPort, p announce.Packet) (reply []byte) {
	switch now := time.Now(); {
	case p.Kind() == announce.Invalid:
		return nil
	case p.Kind() == announce.Connect:
		reply = p.AppendConnected(nil, r.ids.issue(now, from.Addr()))
	case !r.ids.ours(now, p.ConnectionID(), from.Addr()):
		// The packet's source may be forged, so the reply must be no larger than the packet.
		reply = p.AppendRefusal(nil, "connection ID is not valid")
		return reply[:min(len(reply), len(p))]
	case r.proxies.IsProxy(from.Addr()):
		return p.AppendRefusal(nil, "this retracker cannot tell your address over UDP through its proxy; use HTTP")
	default:
		reply = r.answerUDP(ctx, r.upstreams, from.Addr(), p, r.firstUDP == nil)
	}
	r.counts.countRequest(nameUDP, reply != nil)
	switch {
	case reply != nil:
		return reply
	case r.firstUDP == nil:
		return p.AppendRefusal(nil, noUpstream.Reason)
	}
	return r.firstUDP.relay(ctx, from, p, true)
}
