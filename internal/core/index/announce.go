package index

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"hither/internal/core/ally"
	"hither/internal/core/place"
)

// A Query is what a provider wants as it announces itself.
type Query struct {
	Want int
	// Allies are preferred to other networks. Only rules with no condition apply.
	Allies ally.Rules
	// LimitFarPeers says that the asker would fetch from every far peer that it is given, so it gets only a
	// few.
	LimitFarPeers bool
	// BothFamilies fills the answer with peers of the other IP version, if the asker's own leaves room.
	BothFamilies bool

	Started   bool // The asker has just joined, even if the index remembers it.
	Completed bool
	Paused    bool // The asker lacks pieces, but wants none.
	Room      Room
}

// An Answer is the reply to a Query. If the caller reuses one, answering does not allocate.
type Answer struct {
	Counts
	// Peers holds the IPv4 and the IPv6 peers in compact form, nearest first.
	Peers [2][]byte
	// AskAgainSoon says that far peers were held back, so the asker should announce again soon.
	AskAgainSoon bool
	Refusal      Refusal
	// Changed says that the entry has changed in more than its time and progress, and
	// Age is how many seconds old it was.
	Changed bool
	Age     Time

	allies []rankedAlly // It is scratch space, and so is far.
	far    []byte
}

// Addrs yields the addresses in Peers[family].
func (a *Answer) Addrs(family int) iter.Seq[netip.AddrPort] {
	return func(yield func(netip.AddrPort) bool) {
		size := contactSize[family]
		for b := a.Peers[family]; len(b) > 0; b = b[size:] {
			if !yield(addrOf(b[:size])) {
				return
			}
		}
	}
}

// Announce lists e, or removes it if it is Gone, and answers q. It fills in e's Link,
// Completed, Completion and Completes. A provider that is refused, or has no port, is
// answered all the same.
func (x *Index) Announce(e *Entry, q *Query, a *Answer) {
	*a = Answer{Peers: [2][]byte{a.Peers[0][:0], a.Peers[1][:0]}, allies: a.allies[:0], far: a.far}
	v := x.visit(e)
	defer x.places.release(v.site)
	known := v.record != nil
	a.Age, e.Link = max(e.Seen, v.was.seen)-v.was.seen, Link{}
	e.Completion, e.Completes = Uncounted, false
	if e.Gone {
		a.Changed = known
		if known {
			x.remove(v.swarm, v.family, &v.was)
		}
		a.Counts = x.Counts(e.Hash)
		e.Completed = uint32(a.Completed)
		return
	}
	listed := false
	if e.Addr.Port() != 0 {
		a.Refusal = x.refusal(&v, q.Room)
		listed = a.Refusal == NotRefused
	}
	if listed {
		e.Completes = v.complete(q.Completed)
		e.Completion = v.completion
		a.Changed = !known || v.moved() || v.countsDifferently()
		x.list(&v, e)
	}
	if e.Completes {
		v.swarm.completed++
	}
	if v.swarm == nil {
		a.Counts = x.Counts(e.Hash)
	} else {
		a.Counts = v.swarm.counts()
		x.answer(&v, listed, e, q, a)
		v.swarm.leaveOutOwn(v.client, a)
	}
	e.Completed = uint32(a.Completed)
}

func (x *Index) answer(v *visit, listed bool, e *Entry, q *Query, a *Answer) {
	x.rankAllies(q.Allies, e.Site.Network, a)
	p := picker{rng: x.rng, asker: v.provider, allies: a.allies, roles: anyone}
	if e.Seed {
		p.roles = onlyLeechers
	}
	own, want, outermost := familyOf(e.Addr), q.Want, 0
	if v.family != nil {
		p.setFamily(v.family)
	}
	// An asker that has announced before and is still alone in its network cannot import anything twice.
	staysAlone := v.record != nil && !q.Started && p.sites[1].len() == 1
	if q.LimitFarPeers && x.linkRule.limits(v.site) && !staysAlone {
		a.AskAgainSoon, outermost = !e.Seed, x.linkRule.level(v.site)+1
	}
	if v.family != nil {
		var far []byte
		if outermost > 0 {
			far = x.linkRule.farPeers(&p, v, listed, e, q, a)
		} else if listed {
			e.Link = v.family.link(x.linkRule.siteOf(v.site), &v.contact)
		}
		far = far[:min(len(far), want*p.size)]
		p.out = a.Peers[own]
		p.nearest(want-len(far)/p.size, outermost, place.Levels)
		a.Peers[own] = append(p.out, far...)
		want -= len(a.Peers[own]) / p.size
	}
	if other := v.swarm.families[1-own]; other != nil && q.BothFamilies && want > 0 {
		p.setFamily(other)
		p.out = a.Peers[1-own]
		p.nearest(want, outermost, place.Levels)
		a.Peers[1-own] = p.out
	}
}

// rankAllies puts in a those of a network's allies that have providers here, by priority.
func (x *Index) rankAllies(rules ally.Rules, network string, a *Answer) {
	for _, r := range rules {
		id := x.places[0].ids[r.Network]
		if id == 0 || r.Network == network || slices.ContainsFunc(a.allies, func(other rankedAlly) bool { return other.network == id }) {
			continue
		}
		if priority := rules.Priority(network, r.Network, ally.Content{}); priority != 0 {
			a.allies = append(a.allies, rankedAlly{id, priority})
		}
	}
	x.rng.Shuffle(len(a.allies), func(i, j int) { a.allies[i], a.allies[j] = a.allies[j], a.allies[i] })
	slices.SortStableFunc(a.allies, func(p, q rankedAlly) int { return cmp.Compare(p.priority, q.priority) })
}
