package overload

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/index"
)

const (
	// DefaultWant is how many peers a client gets if it does not say.
	DefaultWant = 50

	// These bound the memory that a flood of announces can take.
	maxCachedSwarms = 8192
	maxSwarms       = 50_000
	maxClients      = 500_000
	// maxPerHost bounds a swarm's clients at one address. It leaves room for a NAT behind the gateway.
	maxPerHost = 1000

	// Clients are told the tracker's interval, within these bounds.
	minInterval = time.Minute
	maxInterval = 5 * time.Minute
	// clientLife is how long a silent client stays listed. It lets a client lose one announce.
	clientLife = 2*maxInterval + time.Minute
	// One place in outsideShare of an answer is reserved for the tracker's peers. Otherwise a
	// large crowd would know only itself.
	outsideShare = 4
	// sweepStep is how many clients one call of Expire looks at.
	sweepStep = 4096
)

// An Announce is one client's announce. The caller leaves Entry.Seen and Query.Room empty.
type Announce struct {
	Entry index.Entry
	Query index.Query
}

// Swarms holds what the tracker service answers from: its own clients, and a cache of the trackers' answers.
type Swarms struct {
	life    time.Duration
	rng     *rand.Rand
	clients *index.Index
	sweep   index.Cursor
	near    index.Answer // It is the result of the last call of list, which reuses its memory.
	cache   *Table[SwarmKey, *cachedSwarm]
}

// NewSwarms returns an empty Swarms, in which a tracker's answer stays fresh for life.
func NewSwarms(life time.Duration, geography bool, rng *rand.Rand) *Swarms {
	return &Swarms{
		life: life, rng: rng,
		clients: index.New(index.Config{Geography: geography, PerHost: maxPerHost}, rng),
		cache:   NewTable[SwarmKey, *cachedSwarm](maxCachedSwarms, max(StaleLife, life)),
	}
}

// Size counts the clients, and the swarms that are cached.
func (s *Swarms) Size() (clients, cached int) {
	_, clients = s.clients.Size()
	return clients, s.cache.Len()
}

// Expire removes expired clients and answers. It looks at a bounded number of clients, so it must
// be called regularly.
func (s *Swarms) Expire(now time.Time) {
	s.clients.Expire(&s.sweep, sweepStep, unixSeconds(now.Add(-clientLife)))
	s.cache.Expire(now)
}

// list enters a client in the index, and leaves up to want of the nearest other clients in s.near.
func (s *Swarms) list(now time.Time, a *Announce, want int) {
	e, q := a.Entry, a.Query
	swarms, clients := s.clients.Size()
	e.Seen, q.Want, q.Room = unixSeconds(now), want, index.Room{Swarm: swarms < maxSwarms, Provider: clients < maxClients}
	s.clients.Announce(&e, &q, &s.near)
}

// Counts returns a swarm's counts, and reports whether a tracker has given a fresh answer about it.
func (s *Swarms) Counts(now time.Time, sources []Source, h index.Hash) (c index.Counts, fresh bool) {
	c = s.clients.Counts(h)
	for _, source := range sources {
		if r, ok := s.cache.Get(now, SwarmKey{source, h}); ok {
			c.Seeds, c.Leechers = max(c.Seeds, r.last.Seeds), max(c.Leechers, r.last.Leechers)
			fresh = fresh || now.Sub(r.answeredAt[forSeeds]) < s.life
		}
	}
	return c, fresh
}

// Answer lists a client, and gives it the nearest other clients followed by the trackers' peers. It refuses only
// if every tracker has refused.
func (s *Swarms) Answer(now time.Time, sources []Source, a *Announce) TrackerAnswer {
	answer, refusals := TrackerAnswer{Interval: maxInterval}, 0
	var outside []netip.AddrPort
	given := map[netip.AddrPort]bool{a.Entry.Addr: true}
	for _, source := range sources {
		r, ok := s.cache.Get(now, SwarmKey{source, a.Entry.Hash})
		if !ok {
			continue
		}
		if r.last.Refused && !r.failing {
			refusals++
			if refusals == len(sources) && !a.Entry.Gone {
				return r.last
			}
			continue
		}
		answer.Interval = min(answer.Interval, max(r.last.Interval, minInterval))
		for _, p := range r.peers {
			usable := a.Query.BothFamilies || p.addr.Addr().Is4() == a.Entry.Addr.Addr().Is4()
			if usable && !given[p.addr] && p.at >= unixSeconds(now.Add(-max(StaleLife, s.life))) && !s.clients.Lists(a.Entry.Hash, p.addr) {
				outside, given[p.addr] = append(outside, p.addr), true
			}
		}
	}
	if len(outside) == 0 && !a.Entry.Seed {
		answer.Interval = minInterval
	}

	want := a.Query.Want
	if a.Entry.Gone {
		want = 0
	}
	s.list(now, a, want-min(len(outside), want/outsideShare))
	for family := range s.near.Peers {
		answer.Peers = slices.AppendSeq(answer.Peers, s.near.Addrs(family))
	}
	s.rng.Shuffle(len(outside), func(i, j int) { outside[i], outside[j] = outside[j], outside[i] })
	answer.Peers = append(answer.Peers, outside[:min(len(outside), want-len(answer.Peers))]...)
	counts, _ := s.Counts(now, sources, a.Entry.Hash)
	answer.Seeds, answer.Leechers = counts.Seeds, counts.Leechers
	return answer
}
