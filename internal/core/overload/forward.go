package overload

import (
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/index"
)

// This file decides which announces are forwarded to a tracker, and caches its answers.

const (
	// MaxCached is how many of a tracker's peers are kept for one swarm.
	MaxCached = 200
	// StaleLife is how long old answers are still used when a server gives no new ones.
	StaleLife = time.Hour

	// wantListed is how many of our clients the tracker should list in each swarm. Outside peers find the other
	// clients through them, by peer exchange.
	wantListed = 3
	// maxListed bounds the listed clients that are remembered, because each refresh of the cache may add one.
	maxListed = 8
	// minForwardGap is the least time between a swarm's forwarded announces, other than those that
	// must go at once.
	minForwardGap = 5 * time.Second
	// emptyAnswerLife is how long a refusal or an answer without outside peers stays fresh. It is short because a
	// seed may be about to arrive.
	emptyAnswerLife = 15 * time.Second
)

// A Source names a tracker.
type Source string

// A SwarmKey names one swarm at one tracker.
type SwarmKey struct {
	Source Source
	Hash   index.Hash
}

// A TrackerAnswer is a tracker's answer to an announce.
type TrackerAnswer struct {
	Peers           []netip.AddrPort
	Seeds, Leechers int
	Interval        time.Duration
	Refused         bool
	Reason          string // It says why the tracker refused.
}

type cachedPeer struct {
	addr netip.AddrPort
	at   index.Time
}

// A listedClient is one of our clients whose announce has reached the tracker, so that the tracker lists it.
type listedClient struct {
	addr netip.AddrPort
	seed bool
	at   time.Time
}

// Answers are tracked for each of two roles. Trackers give a seed no other seeds, so an answer to
// a seed does not serve a leecher.
const (
	forLeechers = iota
	forSeeds
	roles
)

// A cachedSwarm is what we know about one swarm at one tracker.
type cachedSwarm struct {
	last        TrackerAnswer  // It is the latest answer, without its peers.
	peers       []cachedPeer   // The newest comes first.
	listed      []listedClient // The oldest comes first.
	answeredAt  [roles]time.Time
	inFlight    [roles]int // It counts the forwarded announces that have no answer yet.
	forwardedAt time.Time
	failing     bool // The last forwarded announce got no answer.
}

func (a *Announce) role() int {
	if a.Entry.Seed {
		return forSeeds
	}
	return forLeechers
}

// swarmAt returns the cached swarm that an announce is for, which it creates or renews.
func (s *Swarms) swarmAt(now time.Time, source Source, a *Announce) *cachedSwarm {
	key := SwarmKey{source, a.Entry.Hash}
	r, ok := s.cache.Get(now, key)
	if !ok {
		r = &cachedSwarm{}
	}
	s.cache.Put(now, key, r)
	return r
}

// misses reports whether the cache has no answer for a that is younger than life. A refusal expires sooner.
func (r *cachedSwarm) misses(now time.Time, a *Announce, life time.Duration) bool {
	if r.last.Refused {
		life = min(life, emptyAnswerLife)
	}
	return now.Sub(r.answeredAt[a.role()]) >= life
}

// expects reports whether an answer that would serve a is on its way.
func (r *cachedSwarm) expects(a *Announce) bool {
	return r.inFlight[forLeechers]+r.inFlight[a.role()] > 0
}

func (r *cachedSwarm) indexOfListed(addr netip.AddrPort) int {
	return slices.IndexFunc(r.listed, func(c listedClient) bool { return c.addr == addr })
}

// markListed records that the tracker has been told of a, and so lists its client unless that has
// left or has no port.
func (r *cachedSwarm) markListed(now time.Time, a *Announce) {
	r.unmarkListed(a)
	if !a.Entry.Gone && a.Entry.Addr.Port() != 0 {
		r.listed = append(r.listed, listedClient{a.Entry.Addr, a.Entry.Seed, now})
		r.listed = r.listed[max(len(r.listed)-maxListed, 0):]
	}
}

func (r *cachedSwarm) unmarkListed(a *Announce) {
	r.listed = slices.DeleteFunc(r.listed, func(c listedClient) bool { return c.addr == a.Entry.Addr })
}

// Forward reports whether an announce must be forwarded to the tracker. If so, the caller sends it
// and then calls FinishForward.
func (s *Swarms) Forward(now time.Time, source Source, a *Announce) bool {
	r := s.swarmAt(now, source, a)
	r.listed = slices.DeleteFunc(r.listed, func(c listedClient) bool { return now.Sub(c.at) > max(r.last.Interval, minInterval) })
	if a.Entry.Gone {
		r.peers = slices.DeleteFunc(r.peers, func(p cachedPeer) bool { return p.addr == a.Entry.Addr })
	}
	if !s.mustForward(now, r, a) {
		return false
	}
	r.forwardedAt = now
	r.inFlight[a.role()]++
	r.markListed(now, a)
	return true
}

// mustForward holds the rules for forwarding. A departure is forwarded only if the tracker lists that client, and
// a failing tracker gets one probe at a time. Otherwise a cache miss, and the first seed inside, are forwarded at
// once. Any other announce is forwarded only after minForwardGap: to renew an answer that is half expired or has
// no outside peers, or to have the tracker list one more client.
func (s *Swarms) mustForward(now time.Time, r *cachedSwarm, a *Announce) bool {
	listed, gapOver := r.indexOfListed(a.Entry.Addr) >= 0, now.Sub(r.forwardedAt) >= minForwardGap
	reachable := a.Entry.Addr.Port() != 0 && !r.last.Refused
	switch {
	case a.Entry.Gone:
		return listed
	case r.failing:
		return gapOver && !r.expects(a)
	case r.misses(now, a, s.life) && !r.expects(a):
		return true
	case reachable && a.Entry.Seed && !slices.ContainsFunc(r.listed, func(c listedClient) bool { return c.seed }):
		return true // It may be the only seed anywhere.
	case !gapOver || r.expects(a):
		return false
	}
	return r.misses(now, a, s.life/2) || len(r.peers) <= len(r.listed) && r.misses(now, a, emptyAnswerLife) ||
		reachable && !listed && len(r.listed) < wantListed
}

// MustWait reports whether the client of a should wait before it is answered, because the cache misses and the
// tracker's answer is on its way.
func (s *Swarms) MustWait(now time.Time, source Source, a *Announce) bool {
	r, ok := s.cache.Get(now, SwarmKey{source, a.Entry.Hash})
	return ok && !a.Entry.Gone && !r.failing && r.misses(now, a, s.life) && r.expects(a)
}

// FinishForward takes the tracker's answer to a forwarded announce. The answer is nil if none came.
func (s *Swarms) FinishForward(now time.Time, source Source, a *Announce, answer *TrackerAnswer) {
	r := s.swarmAt(now, source, a)
	r.inFlight[a.role()] = max(r.inFlight[a.role()]-1, 0) // The swarm may have been evicted and created anew since Forward.
	r.failing = answer == nil
	if r.failing || answer.Refused {
		r.unmarkListed(a)
	}
	if answer != nil && !a.Entry.Gone {
		s.cacheAnswer(now, r, a, answer)
	}
}

// Observe takes an announce that went straight to the tracker, and the answer that was captured for it.
func (s *Swarms) Observe(now time.Time, source Source, a *Announce, answer *TrackerAnswer) {
	if answer.Refused {
		return
	}
	r := s.swarmAt(now, source, a)
	r.forwardedAt, r.failing = now, false
	r.markListed(now, a)
	s.list(now, a, 0)
	// The answer is not cached if the client asked for few peers and got that many, because it
	// then says little about the swarm.
	if !a.Entry.Gone && (a.Query.Want >= DefaultWant || len(answer.Peers) < a.Query.Want) {
		s.cacheAnswer(now, r, a, answer)
	}
}

// cacheAnswer merges the peers of an answer with the earlier ones that have not expired.
func (s *Swarms) cacheAnswer(now time.Time, r *cachedSwarm, a *Announce, answer *TrackerAnswer) {
	r.last, r.answeredAt[a.role()], r.answeredAt[forSeeds] = *answer, now, now
	r.last.Peers = nil
	peers, seen := make([]cachedPeer, 0, min(len(answer.Peers)+len(r.peers), MaxCached)), map[netip.AddrPort]bool{}
	add := func(p cachedPeer) {
		if !seen[p.addr] && len(peers) < MaxCached {
			peers, seen[p.addr] = append(peers, p), true
		}
	}
	for _, addr := range answer.Peers {
		add(cachedPeer{addr, unixSeconds(now)})
	}
	for _, p := range r.peers {
		if p.at >= unixSeconds(r.answeredAt[forLeechers].Add(-s.life)) {
			// Age is counted from the last answer to a leecher, because an answer to a seed lacks the seeds and
			// must not expire them.
			add(p)
		}
	}
	r.peers = peers
}

// unixSeconds returns t as the index keeps it.
func unixSeconds(t time.Time) index.Time { return index.Time(max(t.Unix(), 0)) }
