package dht

import (
	"fmt"
	"net/netip"
	"time"

	"hither/internal/core/addrscope"
)

const (
	// checksPerStale is how many times in each Policy.Stale the routing tables are looked over.
	checksPerStale = 15
	// rendezvousVisitors is about how many members of a DHT visit its rendezvous in each period,
	// however many members it has. A large DHT would otherwise swamp the nodes that host it.
	rendezvousVisitors = 128
	// In a small DHT, a bootstrap node gets a ping from some member about every bootstrapPingEvery.
	bootstrapPingEvery = 3 * time.Second
	// A bootstrap node on the internet is pinged less often. It may be a public router, and the
	// DHT may only seem small because a firewall hides it from us.
	publicBootstrapPingEvery = time.Minute
)

// A rendezvous is an info-hash in the Mainline DHT under which the members of another DHT
// announce themselves, so that newcomers can find them. This type tracks our visits to it.
type rendezvous struct {
	visited   bool          // A lookup of the rendezvous has converged.
	startedAt time.Duration // It is when the last such lookup began, or 0 if none has.
	waiters   []func()      // They are called when the lookup under way converges.
}

func rendezvousHash(realm Realm) ID { return hashOf(fmt.Sprintf("hither dht %016x", uint64(realm))) }

// A maintainer joins the DHTs, and keeps their routing tables full and fresh.
type maintainer struct {
	env     *env
	routing *routing
	rpc     *rpc
	lookups *lookups
	alarm   *alarm
}

// run starts whatever maintenance is due.
func (m *maintainer) run() {
	for _, o := range m.routing.overlays {
		if !m.routing.overlay(Mainline, o.family).reachable() && !o.reachable() {
			continue
		}
		if o.member || o.realm == Mainline {
			m.joinIfDue(o)
		}
		m.pingBootstrap(o)
		if o.member {
			for i := range o.table.buckets {
				m.refreshBucket(o, i)
			}
		}
	}
}

func (m *maintainer) joinIfDue(o *overlay) {
	s := &o.joinSchedule
	if s.isRunning() {
		return
	}
	s.advanceIfGrown(m.env.now, o)
	if s.due > m.env.now {
		m.alarm.setBy(s.due)
	} else {
		m.join(o)
	}
}

// join looks up our own ID, which makes us known to our neighbours and them to us.
//
// In any DHT but the Mainline, it may first visit the rendezvous, and start from two members
// found there instead of from the routing table. If those belong to a part of the DHT that
// formed apart from ours, the lookup finds our neighbours in that part. Their own lookups
// then merge the rest.
func (m *maintainer) join(o *overlay) {
	o.joinSchedule.begin()
	lookUpSelf := func(from []netip.AddrPort) {
		l := m.lookups.new(o, FindNode, o.table.self)
		l.onEnd = func() {
			o.joinSchedule.finish(m.env, l.result(), m.env.Stale, o.table.size == 0)
			m.alarm.setBy(o.joinSchedule.due)
		}
		l.start(from)
	}
	if o.realm == Mainline || o.table.size >= m.env.K && m.env.rng.IntN(max(o.estimatedSize, 1)) >= rendezvousVisitors {
		lookUpSelf(nil)
		return
	}
	m.visitRendezvous(o, func() {
		if o.table.size < m.env.K || len(o.bootstrap) == 0 {
			lookUpSelf(nil)
		} else {
			lookUpSelf(o.pickBootstrap(2, m.env.rng))
		}
	})
}

// visitRendezvous replaces the bootstrap addresses of o with the members that its rendezvous
// lists, and announces us there if we are a member. It calls then once the lookup converges.
func (m *maintainer) visitRendezvous(o *overlay, then func()) {
	l := m.lookups.new(m.routing.overlay(Mainline, o.family), GetPeers, rendezvousHash(o.realm))
	foundAny := false
	l.onReply = func(from netip.AddrPort, reply *Message) {
		for _, p := range reply.Providers {
			if familyOf(p.Addr.Addr()) == o.family && mayContact(p.Addr, from.Addr()) && o.admits(m.routing.proximity.locate(o, p.Addr.Addr())) {
				if !foundAny {
					o.bootstrap, foundAny = nil, true
				}
				o.addBootstrap(p.Addr)
			}
		}
	}
	r := &o.rendezvous
	l.onConverged = func() {
		waiters := r.waiters
		r.visited, r.waiters = true, nil
		then()
		for _, waiter := range waiters {
			waiter()
		}
	}
	if o.member {
		l.onEnd = func() { l.store(AnnouncePeer, func(*Message) {}) }
		l.onOnlyLate = l.onEnd
	}
	r.visited, r.startedAt = r.visited && o.reachable(), m.env.now
	l.start(nil)
}

// whenReady calls then once a lookup in o can start. That is at once if we have contacts in o,
// and otherwise after a visit to its rendezvous.
func (m *maintainer) whenReady(o *overlay, then func()) {
	revisitAfter := m.env.Stale // An ally's DHT may well have no members.
	if o.network == "" || o.realm == m.routing.proximity.localRealm {
		revisitAfter = shortestPause
	}
	switch r := &o.rendezvous; {
	case o.realm == Mainline || o.table.size > 0:
		then()
	case r.visited && (o.member || o.reachable() || m.env.now-r.startedAt < revisitAfter):
		then()
	case !r.visited && r.startedAt > 0:
		r.waiters = append(r.waiters, then)
	default:
		m.visitRendezvous(o, then)
	}
}

// pingBootstrap pings a bootstrap node of a small Mainline DHT now and then. A bootstrap node
// that starts late, or restarts without its table, has no other way to find us. It would lead
// newcomers into a separate DHT.
func (m *maintainer) pingBootstrap(o *overlay) {
	if o.realm != Mainline || !o.isSmall() || len(o.bootstrap) == 0 {
		return
	}
	if now := m.env.now; now >= o.bootstrapPingAt {
		addr, every := o.pickBootstrap(1, m.env.rng)[0], bootstrapPingEvery
		if addrscope.Public(addr.Addr()) {
			every = publicBootstrapPingEvery
		}
		if o.bootstrapPingAt > 0 { // The first time, our join has only just asked it.
			m.rpc.pingAddr(o, addr)
		}
		o.bootstrapPingAt = now + every/2 + time.Duration(m.env.rng.Int64N(int64(every)*int64(max(o.estimatedSize, 1))))
	}
	m.alarm.setBy(o.bootstrapPingAt)
}

// refreshBucket checks the questionable contacts of one bucket, and tries to fill its free
// places. It sends as many queries whether or not nodes are chosen by cost, and never sends
// one only to learn a cost.
func (m *maintainer) refreshBucket(o *overlay, index int) {
	t, now := &o.table, m.env.now
	b := &t.buckets[index]
	needed := t.k - len(b.good) // Each place that is free or in question needs one query.
	for i := range b.good {
		if m.isQuestionable(&b.good[i]) {
			needed++
		}
	}
	for i := range b.replacements {
		if b.replacements[i].checking {
			needed--
		}
	}
	// Replacements are asked first. One that answers would replace a silent contact anyway.
	for ; needed > 0 && m.rpc.mayMaintain(); needed-- {
		e := b.cheapestUncheckedReplacement()
		if e == nil {
			break
		}
		m.check(o, index, e)
	}
	for i := 0; i < len(b.good) && needed > 0 && m.rpc.mayMaintain(); i++ {
		if e := &b.good[i]; m.isQuestionable(e) {
			m.check(o, index, e)
			needed--
		}
	}
	// If the bucket still has room, this is BEP 5's refresh: a query for a random ID in its range.
	if needed > 0 && now >= b.refreshAt && m.rpc.mayMaintain() && t.size > 0 {
		target := t.self.randomWithPrefix(index, m.env.rng)
		if nearest := t.closest(nil, &target, 1, onlyGood); len(nearest) > 0 {
			b.refreshAt = now + m.env.Stale
			m.rpc.ask(query{overlay: o, to: nearest[0].Contact}, FindNode).Target = target
		}
	}
}

// check asks whether a node of a bucket is there. If the bucket is due for a refresh, the
// query is a find_node that does both jobs.
func (m *maintainer) check(o *overlay, index int, e *entry) {
	e.checking = true
	b := &o.table.buckets[index]
	if m.env.now < b.refreshAt {
		m.rpc.ask(query{overlay: o, to: e.Contact}, Ping)
		return
	}
	b.refreshAt = m.env.now + m.env.Stale/4
	p := m.rpc.ask(query{overlay: o, to: e.Contact}, FindNode)
	p.Target = o.table.self.randomWithPrefix(index, m.env.rng)
}

// isQuestionable reports whether it is time to check that a contact is still there. One that
// has missed a query is checked much sooner.
func (m *maintainer) isQuestionable(e *entry) bool {
	limit := m.env.Stale
	if e.failed {
		limit /= checksPerStale
	}
	return !e.checking && m.env.now-e.seen >= limit
}
