// Package shield answers in place of overloaded trackers and OpenNap servers, on the gateway in front of their
// clients. It follows Shi, Wakamiya and Murata, "Active Load Distribution Mechanism for P2P Searching".
//
// The monitor follows the conversations in captured packets, and measures each server's load. When package
// overload finds a server overloaded, the manager opens an interceptor for it, and has package divert send the
// server's clients there. The comments call this stepping in, and its end stepping out. The protocol then answers
// those clients, from the trackerService or the searchService. A
// retracker offers the trackerService at an ordinary address, without any capture.
package shield

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"hither/internal/base/serve"
	"hither/internal/core/overload"
	"hither/internal/locate"
	"hither/internal/server/shield/capture"
)

const (
	// missWait is how long a client waits for the server after a cache miss, before it gets what we have.
	missWait = 2 * time.Second
	// serverTimeout is how long a server may take before it counts as not answering.
	serverTimeout = 5 * time.Second
	// tick is how often the servers' load is evaluated.
	tick = 250 * time.Millisecond
)

// Config holds the settings and the parts of a Shield.
type Config struct {
	Policy    overload.Policy
	CacheTime time.Duration   // how long a server's answer stays fresh
	Locator   *locate.Locator // Instance.Serve runs it.
	Proxies   serve.Proxies   // the reverse proxies in front of a retracker
	Log       *slog.Logger
	// Decided is called whenever a server becomes overloaded, or recovers.
	Decided func(Decision)
}

// A Server identifies a tracker or an OpenNap server.
type Server struct {
	Protocol string
	Addr     netip.AddrPort
}

// A Decision says that a server has become overloaded, if On is set, or that it has recovered.
type Decision struct {
	Server
	At     time.Time
	On     bool
	Reason string
}

// A protocol is all that the shield knows of one kind of server.
type protocol interface {
	info() protocolInfo
	// recognises reports whether a client's first bytes may be of this protocol. There are at least eight of them.
	recognises(data []byte) bool
	// newParser returns a parser for one captured conversation.
	newParser(t *conversation) parser
	// serve answers the clients of an interceptor until ctx ends.
	serve(ctx context.Context, ic *interceptor)
}

// protocolInfo holds a protocol's name, and what the capture needs to find its servers.
type protocolInfo struct {
	name      string
	port      uint16            // its usual port, which is always captured
	signature capture.Signature // finds servers on other ports, and says whether the protocol uses UDP
}

// A parser reads both sides of a conversation, and reports the queries and answers to that conversation. Each
// method gets a datagram, or the bytes of a stream that have not been used yet, and returns how many it used. It
// reports false if they are malformed, and the conversation is then dropped.
type parser interface {
	fromClient(data []byte) (used int, ok bool)
	fromServer(data []byte) (used int, ok bool)
}

// A Shield measures servers and answers for them. It is used in one of three ways: Watch on a gateway, Replay on a
// capture file, or Retrack on a port. Open prepares the first or the last.
type Shield struct {
	cfg      Config
	monitor  *monitor
	trackers *trackerService
	searches *searchService
	counts   counters
}

// New returns a shield that has seen nothing.
func New(cfg Config) *Shield {
	s := &Shield{cfg: cfg, counts: newCounters()}
	s.trackers, s.searches = newTrackerService(cfg, s.counts), newSearchService(cfg, s.counts)
	s.monitor = newMonitor(cfg.Policy, httpTracker{s.trackers}, udpTracker{s.trackers}, openNap{s.searches})
	return s
}

// evaluate expires the caches and reports new decisions. It is called at each tick.
func (s *Shield) evaluate(now time.Time) {
	s.trackers.expire(now)
	s.searches.expire(now)
	for _, d := range s.monitor.evaluate(now) {
		s.counts.countDecision(d)
		s.cfg.Decided(d)
	}
}

func everyTick(ctx context.Context, do func(now time.Time)) error {
	for ticks := time.Tick(tick); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
			do(time.Now())
		}
	}
}
