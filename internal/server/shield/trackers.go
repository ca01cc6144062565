package shield

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"hither/internal/base/serve"
	"hither/internal/core/index"
	"hither/internal/core/overload"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

const (
	// maxCalls bounds the announces that are being forwarded, and maxDatagrams bounds the UDP
	// requests that are being answered.
	maxCalls, maxDatagrams = 1024, 4096
)

// A trackerService answers announces and scrapes from the cache, whichever way they come, and forwards some to the
// real trackers. overload.Swarms makes its decisions.
type trackerService struct {
	locator          *locate.Locator
	log              *slog.Logger
	counts           counters
	ids              *connectionIDs
	warnings         serve.WarningTimer
	calls, datagrams *semaphore.Weighted

	mu       sync.Mutex
	swarms   *overload.Swarms
	answered map[overload.SwarmKey]chan struct{} // Each is closed when a forwarded announce for that swarm ends.
}

func newTrackerService(cfg Config, counts counters) *trackerService {
	rng := rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	return &trackerService{
		locator: cfg.Locator, log: cfg.Log, counts: counts, ids: newConnectionIDs(),
		calls: semaphore.NewWeighted(maxCalls), datagrams: semaphore.NewWeighted(maxDatagrams),
		swarms:   overload.NewSwarms(cfg.CacheTime, cfg.Locator.KnowsGeography(), rng),
		answered: map[overload.SwarmKey]chan struct{}{},
	}
}

func (t *trackerService) expire(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.swarms.Expire(now)
}

// size returns the number of clients, and of cached swarms.
func (t *trackerService) size() (clients, swarms int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.swarms.Size()
}

// announceOf turns a client's request into an overload.Announce, with the client's place.
func (t *trackerService) announceOf(client netip.Addr, r *announce.Request) *overload.Announce {
	a := &overload.Announce{
		Entry: index.Entry{
			Hash: index.Hash(r.InfoHash), Addr: netip.AddrPortFrom(client, r.Port), Client: r.Client(),
			Seed: r.Left == 0, Gone: r.Event == announce.Stopped,
		},
		Query: index.Query{
			Want: min(r.NumWant, overload.MaxCached), Allies: t.locator.AlliesOfAll(),
			Started: r.Event == announce.Started, Completed: r.Event == announce.Completed, Paused: r.Event == announce.Paused,
		},
	}
	if r.NumWant < 0 {
		a.Query.Want = overload.DefaultWant
	}
	claim, _ := place.Parse(strings.Clone(r.Hints.Site)) // A malformed hint is ignored, because the announce is good without it.
	a.Entry.Site, a.Entry.Geo, _ = t.locator.PlaceOf(client, claim)
	return a
}

// observeAnswer returns the number of peers in an answer that the monitor has captured. If keep is set, it also
// caches the answer.
func (t *trackerService) observeAnswer(now time.Time, source overload.Source, client netip.Addr, r *announce.Request, answer *overload.TrackerAnswer, keep bool) (results int) {
	if answer == nil {
		return notAnAnswer
	}
	if keep {
		a := t.announceOf(client, r)
		t.mu.Lock()
		defer t.mu.Unlock()
		t.swarms.Observe(now, source, a, answer)
	}
	return len(answer.Peers)
}

func sourcesOf(upstreams []*upstream) (sources []overload.Source) {
	for _, u := range upstreams {
		sources = append(sources, u.source)
	}
	return sources
}

// announce answers a client. Announces that it forwards go on in the background, until ctx ends at the latest.
// both says that the reply has room for peers of both IP versions.
func (t *trackerService) announce(ctx context.Context, upstreams []*upstream, client netip.Addr, r announce.Request, both bool) (*announce.Reply, *announce.Refusal) {
	a := t.announceOf(client, &r)
	a.Query.BothFamilies = both
	if !both && client.Is6() {
		a.Query.Want = min(a.Query.Want, announce.MaxPeers6)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, u := range upstreams {
		if !t.calls.TryAcquire(1) {
			break
		}
		if t.swarms.Forward(time.Now(), u.source, a) {
			go t.forward(ctx, u, a, r)
		} else {
			t.calls.Release(1)
		}
	}
	sources := sourcesOf(upstreams)
	t.awaitAnswers(ctx, sources, a)

	answer := t.swarms.Answer(time.Now(), sources, a)
	if answer.Refused {
		return nil, &announce.Refusal{Reason: answer.Reason}
	}
	reply := &announce.Reply{Counts: announce.Counts{Seeds: answer.Seeds, Leechers: answer.Leechers}, Interval: answer.Interval}
	for _, peer := range answer.Peers {
		if peer.Addr().Is4() {
			reply.Peers = announce.AppendCompact(reply.Peers, peer)
		} else {
			reply.Peers6 = announce.AppendCompact(reply.Peers6, peer)
		}
	}
	return reply, nil
}

// awaitAnswers waits up to missWait for the trackers, if the cache misses. The caller holds the lock, which is
// released during the wait.
func (t *trackerService) awaitAnswers(ctx context.Context, sources []overload.Source, a *overload.Announce) {
	ctx, cancel := context.WithTimeout(ctx, missWait)
	defer cancel()
	for ctx.Err() == nil {
		i := slices.IndexFunc(sources, func(s overload.Source) bool { return t.swarms.MustWait(time.Now(), s, a) })
		if i < 0 {
			return
		}
		key := overload.SwarmKey{Source: sources[i], Hash: a.Entry.Hash}
		if t.answered[key] == nil {
			t.answered[key] = make(chan struct{})
		}
		answered := t.answered[key]
		t.mu.Unlock()
		select {
		case <-answered:
		case <-ctx.Done():
		}
		t.mu.Lock()
	}
}

// forward sends an announce to a tracker, caches the answer, and wakes the clients that wait for it.
func (t *trackerService) forward(ctx context.Context, u *upstream, a *overload.Announce, r announce.Request) {
	defer t.calls.Release(1)
	answer, err := u.announce(ctx, a.Entry.Addr.Addr(), r)
	t.counts.countUpstream(u.url.Scheme, err == nil)

	now, key := time.Now(), overload.SwarmKey{Source: u.source, Hash: a.Entry.Hash}
	t.mu.Lock()
	t.swarms.FinishForward(now, u.source, a, answer)
	if answered := t.answered[key]; answered != nil {
		close(answered)
		delete(t.answered, key)
	}
	t.mu.Unlock()
	if err != nil && ctx.Err() == nil && t.warnings.Due(now) {
		t.log.Warn("a tracker does not answer, so the cache answers for it", "tracker", u.url.Host, "cause", err)
	}
}

// scrape returns the counts of swarms, and reports whether the trackers have given fresh answers
// about all of them.
func (t *trackerService) scrape(upstreams []*upstream, hashes []metainfo.Hash) (swarms []announce.Counts, fresh bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fresh = len(hashes) > 0
	for _, h := range hashes {
		counts, known := t.swarms.Counts(time.Now(), sourcesOf(upstreams), index.Hash(h))
		swarms, fresh = append(swarms, announce.Counts(counts)), fresh && known
	}
	return swarms, fresh
}
