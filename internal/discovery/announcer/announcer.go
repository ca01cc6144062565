// Package announcer keeps one torrent announced to its trackers, over HTTP and
// UDP. Package trackers decides whom to ask and when; this one does the asking.
// The torrents of one peer share a queue and sockets for each tracker.
package announcer

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/core/trackers"
	"hither/internal/transport"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

// Progress is what a tracker is told of a transfer, in bytes. Left is zero only
// when we have everything: while the size is unknown, any positive number does.
type Progress struct {
	Uploaded, Downloaded, Left int64
	Partial                    bool // We want none of what is left (BEP 21).
}

// Config describes a torrent and the peer that announces it.
type Config struct {
	InfoHash metainfo.Hash
	PeerID   [20]byte
	// Local is where the peer listens. Announces come from its address, or if
	// that is unspecified, over each version of IP that it takes.
	Local     netip.AddrPort
	Tiers     [][]string
	Private   bool
	UserAgent string
	Hints     announce.Hints
	// Dialer opens the sockets. Its block list does not apply to trackers.
	Dialer transport.Dialer
	// Log gets each new warning of a tracker, and may be nil.
	Log *slog.Logger

	// The functions are called by Run, one at a time. Only Progress is called
	// once Run has seen its context end.
	Progress func() Progress
	OnPeers  func([]netip.AddrPort)              // It may keep the slice, which may include us.
	OnSeen   func(tracker string, as netip.Addr) // If set, it is told our address as a tracker sees it.
	OnSwitch func()                              // If set, it is told when a private torrent changes tracker.
}

// Status is the latest news of one tracker. If it is not Answered and has no
// Err, it has not been needed or has yet to reply. No field holds a passkey.
type Status struct {
	Tracker  string // It is scheme://host:port.
	Answered bool
	Peers    int    // It is how many the answer named.
	Warning  string // It is what the answer warned of, on one line that is safe to print.
	Err      error
}

// An Announcer announces one torrent. Its methods are safe for concurrent use.
type Announcer struct {
	cfg                            Config
	key                            uint32
	completed, needsPeers, changed chan struct{}
	abandoned                      atomic.Bool

	// Only Run touches these.
	trackers    []*tracker // These are the ones that we can speak to, indexed by trackers.ID.
	schedule    *trackers.Schedule
	replies     chan reply
	requests    sync.WaitGroup
	current     *tracker // It is the last one that answered.
	queuedSeeds int      // It counts the open calls whose queuedSeed is set.
	stopping    bool

	mu       sync.Mutex
	statuses []*Status // They are in the torrent's order.
	hints    announce.Hints
}

// New returns an Announcer, which does nothing until [Announcer.Run].
func New(cfg Config) *Announcer {
	a := &Announcer{
		cfg:        cfg,
		key:        rand.Uint32(),
		completed:  make(chan struct{}, 1),
		needsPeers: make(chan struct{}, 1),
		changed:    make(chan struct{}, 1),
		replies:    make(chan reply),
		hints:      cfg.Hints,
	}
	var tiers []int
	seen := map[string]bool{}
	for tier, urls := range cfg.Tiers {
		for _, raw := range urls {
			if seen[raw] {
				continue
			}
			seen[raw] = true
			t := newTracker(raw, cfg)
			a.statuses = append(a.statuses, &t.status)
			if t.status.Err == nil {
				a.trackers = append(a.trackers, t)
				tiers = append(tiers, tier)
			}
		}
	}
	a.schedule = trackers.New(tiers, cfg.Private, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	return a
}

// Completed tells the trackers that the download has finished. It never blocks.
func (a *Announcer) Completed() { signal(a.completed) }

// AskForMore asks for more peers. Call it every second or so while they are
// needed: the trackers are spared however often it comes. It never blocks.
func (a *Announcer) AskForMore() { signal(a.needsPeers) }

// Refresh tells the trackers our Progress as early as they allow. It never blocks.
func (a *Announcer) Refresh() { signal(a.changed) }

// Abandon makes Run say no goodbye when its context ends.
func (a *Announcer) Abandon() { a.abandoned.Store(true) }

// SetHints replaces the hints, and tells the trackers if they differ. It never blocks.
func (a *Announcer) SetHints(hints announce.Hints) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if hints.Site != a.hints.Site || !slices.Equal(hints.Allies, a.hints.Allies) {
		a.hints = hints
		signal(a.changed)
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Status returns the news of every tracker, for saying why a download stalls.
func (a *Announcer) Status() []Status {
	a.mu.Lock()
	defer a.mu.Unlock()
	statuses := make([]Status, len(a.statuses))
	for i, s := range a.statuses {
		statuses[i] = *s
	}
	return statuses
}

// Run announces until ctx ends. It then takes up to a second to say goodbye to
// the trackers that know of us. It may be called once.
func (a *Announcer) Run(ctx context.Context) {
	// Requests outlive ctx. A download often ends with its completion in flight,
	// and to cancel that would either lose it or have it counted twice.
	requests, cancel := context.WithCancel(context.WithoutCancel(ctx))
	for t, r := range a.routes {
		r.endpoint = openEndpoint(endpointKey{a.cfg.Local, t.url.Scheme, t.url.Host, r.family}, a.cfg)
	}
	a.serve(ctx, requests)
	if !a.abandoned.Load() {
		a.announceStop(requests)
	}
	cancel()
	a.requests.Wait()
	for _, r := range a.routes {
		r.endpoint.close()
	}
}

func (a *Announcer) routes(yield func(*tracker, *route) bool) {
	for _, t := range a.trackers {
		for _, r := range t.routes {
			if !yield(t, r) {
				return
			}
		}
	}
}

func (a *Announcer) serve(ctx, requests context.Context) {
	if a.cfg.Progress().Left == 0 {
		a.schedule.Completed()
	}
	for ctx.Err() == nil {
		var alarm <-chan time.Time
		// The schedule tries the next tracker when one is slow. A call that waits in our own queue
		// must not count as slow, or each of a daemon's seeds would be announced to all its trackers.
		if wake := a.dispatch(requests); !wake.IsZero() && a.queuedSeeds == 0 {
			alarm = time.After(time.Until(wake))
		}
		select {
		case <-ctx.Done():
		case <-alarm:
		case <-a.completed:
			a.schedule.Completed()
		case <-a.needsPeers:
			a.schedule.Starved(time.Now())
		case <-a.changed:
			a.schedule.Moved()
		case r := <-a.replies:
			a.receive(r)
		}
	}
}
