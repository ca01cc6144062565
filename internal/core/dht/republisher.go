package dht

import (
	"net/netip"
	"time"
)

// A republisher gives repeating tasks their publications, and stores what those offer.
type republisher struct {
	env       *env
	routing   *routing
	storage   *storage
	scheduler *scheduler

	renewOwnAt time.Duration
}

// addPublications has a repeating task published in o, if it belongs there: that is, in its
// global realm and in our network's DHT, but not in an ally's.
func (r *republisher) addPublications(t *task, o *overlay) {
	isLocal := o.network != "" && o.realm == r.routing.proximity.localRealm
	if !t.repeats || o.realm != t.globalRealm() && !isLocal {
		return
	}
	for _, target := range t.targets {
		p := &publication{schedule: schedule{due: r.env.now}, task: t, overlay: o, target: target}
		t.publications = append(t.publications, p)
		r.storeOwn(p)
		if t.state != taskSearching { // Otherwise the search runs or queues it.
			r.scheduler.addPublication(p)
		}
	}
}

// queueAfterSearch queues the publications that a task's search has not run. If the search
// did not need the Mainline because mates had the content, the Mainline waits a whole period.
func (r *republisher) queueAfterSearch(t *task) {
	for _, p := range t.publications {
		if p.isRunning() || p.isQueued() {
			continue
		}
		if p.overlay.realm == Mainline {
			p.due = r.env.now + r.env.Republish
		}
		r.scheduler.addPublication(p)
	}
}

// begin starts a run of a publication.
func (r *republisher) begin(p *publication) {
	p.dequeue()
	p.begin()
	r.scheduler.countJobs(p.task, 1)
}

// finish ends a run of a publication whose lookup has ended, and queues the next run.
func (r *republisher) finish(p *publication, l *lookup) {
	if holders := storeOffer(p.task, l); holders > 0 {
		r.env.out.report(Finding{Task: p.task.id, Scope: p.overlay.scope(), Done: true, Holders: holders})
	}
	p.finish(r.env, l.result(), r.env.Republish, false)
	r.scheduler.addPublication(p)
	r.scheduler.countJobs(p.task, -1)
}

// storeOffer stores what a task offers with the closest nodes that a lookup has found so far.
func storeOffer(t *task, l *lookup) (holders int) {
	switch {
	case t.publishesItem():
		return l.store(PutName, func(m *Message) { m.Items = append(m.Items, t.item) })
	case t.content.Port != 0:
		return l.store(AnnouncePeer, func(m *Message) { m.Port, m.Seed = t.content.Port, t.content.Seed })
	}
	return 0
}

// storeOwn puts an item that we publish in our own store, if the DHT is so small that we are
// among the K closest nodes to any word.
func (r *republisher) storeOwn(p *publication) {
	if p.task.publishesItem() && p.overlay.table.size < r.env.K {
		r.storage.putName(p.overlay, p.target, p.task.item, netip.AddrPort{})
	}
}

// renewOwn keeps what storeOwn has stored from expiring. The publications cannot do that,
// since they do not run while we have no contacts.
func (r *republisher) renewOwn() {
	if r.env.now < r.renewOwnAt {
		return
	}
	r.renewOwnAt = r.env.now + r.env.Republish
	for _, o := range r.routing.overlays {
		for _, p := range o.publications {
			r.storeOwn(p)
		}
	}
}
