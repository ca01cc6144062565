// Package shield stands in for overloaded directory servers on a gateway, as in Shi,
// Wakamiya and Murata, "Active Load Distribution Mechanism for P2P Searching".
//
// The monitor follows conversations in captured packets, and keeps each server's load.
// The manager opens a post for a server that package overload says is overloaded, and
// has package divert send its clients there. A protocol answers them.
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
	// briefly is how long a true miss waits for the server, before it gets what we have.
	briefly = 2 * time.Second
	// patience is how long a server may take before it counts as not answering.
	patience = 5 * time.Second
	// tick is how often servers are judged.
	tick = 250 * time.Millisecond
)

// Config is what a Shield goes by.
type Config struct {
	Policy    overload.Policy
	CacheTime time.Duration   // for which a server's answer is good
	Locator   *locate.Locator // the caller runs it
	Proxies   serve.Proxies   // in front of a retracker
	Log       *slog.Logger
	// Decided is told whenever a server becomes overloaded, or ceases to be.
	Decided func(Decision)
}

// A Server is one that clients ask.
type Server struct {
	Protocol string
	Addr     netip.AddrPort
}

// A Decision is to stand in for a server, or to stop.
type Decision struct {
	Server
	At     time.Time
	On     bool
	Reason string
}

// A protocol is all that the shield knows of one kind of server.
type protocol interface {
	traits() traits
	// opens reports whether a client's first bytes, eight or more, may be of this protocol.
	opens(data []byte) bool
	// follow begins to read one conversation for the monitor.
	follow(t *talk) follower
	// serve answers the clients of a post until ctx ends.
	serve(ctx context.Context, p *post)
}

type traits struct {
	name      string
	port      uint16            // its usual one, which is always captured
	signature capture.Signature // finds servers on other ports, and says whether it is UDP
}

// A follower reads the two sides of a conversation, and tells its talk of queries and
// answers. Each method gets a datagram, or the bytes of a stream that it has yet to use.
// It is not ok if they make no sense, and the conversation is then forgotten.
type follower interface {
	fromClient(data []byte) (used int, ok bool)
	fromServer(data []byte) (used int, ok bool)
}

// A Shield does one of three things: Watch, Replay or Retrack.
type Shield struct {
	cfg      Config
	monitor  *monitor
	trackers *trackers
	searches *searches
	counts   counters
}

// New returns a shield that has seen nothing.
func New(cfg Config) *Shield {
	s := &Shield{cfg: cfg, counts: newCounters()}
	s.trackers, s.searches = newTrackers(cfg, s.counts), newSearches(cfg, s.counts)
	s.monitor = newMonitor(cfg.Policy, httpTracker{s.trackers}, udpTracker{s.trackers}, openNap{s.searches})
	return s
}

// judge does what is due at each tick.
func (s *Shield) judge(now time.Time) {
	s.trackers.expire(now)
	s.searches.expire(now)
	for _, d := range s.monitor.judge(now) {
		s.counts.decided(d)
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

// seats bounds how many things are under way.
type seats chan struct{}

func (s seats) take() bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		return false
	}
}

func (s seats) leave() { <-s }
