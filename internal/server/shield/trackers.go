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

	"hither/internal/core/index"
	"hither/internal/core/overload"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/wire/announce"
	"hither/internal/wire/metainfo"
)

const (
	// maxCalls bounds the announces on their way upstream, and maxDatagrams the UDP
	// requests that are being answered.
	maxCalls, maxDatagrams = 1024, 4096
	// warnEvery keeps a dead tracker from filling the log.
	warnEvery = time.Minute
)

// trackers is the tracker service, whichever way a request comes. The rules are those
// of overload.Swarms.
type trackers struct {
	locator          *locate.Locator
	log              *slog.Logger
	counts           counters
	ids              *connectionIDs
	calls, datagrams seats

	mu      sync.Mutex
	swarms  *overload.Swarms
	settled map[overload.SwarmKey]chan struct{} // each is closed when a call for that swarm ends
	warned  time.Time
}

func newTrackers(cfg Config, counts counters) *trackers {
	rng := rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	return &trackers{
		locator: cfg.Locator, log: cfg.Log, counts: counts, ids: newConnectionIDs(),
		calls: make(seats, maxCalls), datagrams: make(seats, maxDatagrams),
		swarms:  overload.NewSwarms(cfg.CacheTime, cfg.Locator.KnowsGeography(), rng),
		settled: map[overload.SwarmKey]chan struct{}{},
	}
}

func (t *trackers) expire(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.swarms.Expire(now)
}

// place puts a client's request in the core's terms.
func (t *trackers) place(client netip.Addr, r *announce.Request) *overload.Announce {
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
	claim, _ := place.Parse(strings.Clone(r.Hints.Site)) // an announce is good without it
	a.Entry.Site, a.Entry.Geo, _ = t.locator.PlaceOf(client, claim)
	return a
}

// overhear counts the peers in an answer that the monitor saw, and may keep it.
func (t *trackers) overhear(now time.Time, source overload.Source, client netip.Addr, r *announce.Request, heard *overload.Heard, keep bool) (results int) {
	if heard == nil {
		return notAnAnswer
	}
	if keep {
		a := t.place(client, r)
		t.mu.Lock()
		defer t.mu.Unlock()
		t.swarms.Overhear(now, source, a, heard)
	}
	return len(heard.Peers)
}

func sourcesOf(upstreams []*upstream) (sources []overload.Source) {
	for _, u := range upstreams {
		sources = append(sources, u.source)
	}
	return sources
}

// announce answers a client. What it sends upstream goes on until ctx ends. Both says
// that the reply has room for both IP versions.
func (t *trackers) announce(ctx context.Context, upstreams []*upstream, client netip.Addr, r announce.Request, both bool) (*announce.Reply, *announce.Refusal) {
	a := t.place(client, &r)
	if a.Query.Both = both; !both && client.Is6() {
		a.Query.Want = min(a.Query.Want, announce.MaxPeers6)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, u := range upstreams {
		if !t.calls.take() {
			break
		}
		if t.swarms.Pass(time.Now(), u.source, a) {
			go t.call(ctx, u, a, r)
		} else {
			t.calls.leave()
		}
	}
	sources := sourcesOf(upstreams)
	t.await(ctx, sources, a)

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

// await lets go of the lock while a miss waits for the trackers.
func (t *trackers) await(ctx context.Context, sources []overload.Source, a *overload.Announce) {
	ctx, cancel := context.WithTimeout(ctx, briefly)
	defer cancel()
	for ctx.Err() == nil {
		i := slices.IndexFunc(sources, func(s overload.Source) bool { return t.swarms.Awaits(time.Now(), s, a) })
		if i < 0 {
			return
		}
		key := overload.SwarmKey{Source: sources[i], Hash: a.Entry.Hash}
		if t.settled[key] == nil {
			t.settled[key] = make(chan struct{})
		}
		settled := t.settled[key]
		t.mu.Unlock()
		select {
		case <-settled:
		case <-ctx.Done():
		}
		t.mu.Lock()
	}
}

func (t *trackers) call(ctx context.Context, u *upstream, a *overload.Announce, r announce.Request) {
	defer t.calls.leave()
	heard, err := u.announce(ctx, a.Entry.Addr.Addr(), r)
	t.counts.asked(u.url.Scheme, err == nil)

	now, key := time.Now(), overload.SwarmKey{Source: u.source, Hash: a.Entry.Hash}
	t.mu.Lock()
	t.swarms.Settle(now, u.source, a, heard)
	if settled := t.settled[key]; settled != nil {
		close(settled)
		delete(t.settled, key)
	}
	warn := err != nil && ctx.Err() == nil && now.Sub(t.warned) >= warnEvery
	if warn {
		t.warned = now
	}
	t.mu.Unlock()
	if warn {
		t.log.Warn("a tracker does not answer, so the cache answers for it", "tracker", u.url.Host, "cause", err)
	}
}

// scrape describes swarms, and reports whether the trackers have lately described them all.
func (t *trackers) scrape(upstreams []*upstream, hashes []metainfo.Hash) (swarms []announce.Counts, fresh bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fresh = len(hashes) > 0
	for _, h := range hashes {
		counts, known := t.swarms.Counts(time.Now(), sourcesOf(upstreams), index.Hash(h))
		swarms, fresh = append(swarms, announce.Counts(counts)), fresh && known
	}
	return swarms, fresh
}
