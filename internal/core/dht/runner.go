package dht

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// maxAllies bounds the allied networks whose DHTs we search.
	maxAllies = 16
	// enoughNames ends a search for words, as it does in eMule's Kad.
	enoughNames = 300
	// firstRetryPause is how long the providers from a search get to prove useful.
	firstRetryPause = 2 * time.Second
	// smallDHTRetryPause is the longest that a download in a small DHT takes to see a late seed.
	smallDHTRetryPause = 15 * time.Second
)

// A runner carries out tasks: it runs their searches and publications as the scheduler allows.
type runner struct {
	env         *env
	routing     *routing
	lookups     *lookups
	maintainer  *maintainer
	tasks       *taskSet
	scheduler   *scheduler
	republisher *republisher
}

// start begins a task. A seed or an item has nothing to find, so it gets no search.
func (r *runner) start(t *task) Task {
	r.tasks.add(t)
	if !t.content.Seed && !t.publishesItem() {
		r.scheduler.addSearch(t)
	}
	for _, o := range r.routing.overlays {
		r.republisher.addPublications(t, o)
	}
	r.dispatch()
	return t.id
}

func (r *runner) cancel(t *task) {
	t.state = taskEnded
	for _, l := range t.lookups {
		l.cancel()
	}
	for _, p := range t.publications {
		p.dequeue()
	}
	r.scheduler.countJobs(t, -t.jobs)
	r.tasks.remove(t)
}

// retry searches again for a task whose providers are of no use, unless it is too soon. The
// pause between such searches doubles each time.
func (r *runner) retry(t *task) {
	now := r.env.now
	if t.state == taskSearching || now < t.retryAt {
		return
	}
	if now-t.retryAt > t.retryPause+firstRetryPause { // The task did well for a while, so the pauses start over.
		t.retryPause = 0
	}
	// A small DHT is a fleet's own, and can take one search a second from all our tasks together.
	longest := r.env.Republish
	if !slices.ContainsFunc(r.routing.overlays, func(o *overlay) bool { return o.realm == Mainline && !o.isSmall() }) {
		longest = min(max(smallDHTRetryPause, time.Duration(len(r.tasks.byID))*time.Second), longest)
	}
	t.retryPause = min(max(2*t.retryPause, firstRetryPause), longest)
	r.scheduler.addSearch(t)
	r.dispatch()
}

// dispatch starts whatever the scheduler allows to start now.
func (r *runner) dispatch() { r.scheduler.dispatch(r.search, r.publish) }

// publish runs a publication that is due. If its task is searching, the search queues it again.
func (r *runner) publish(p *publication) {
	t, o := p.task, p.overlay
	if t.state == taskSearching {
		return
	}
	r.republisher.begin(p)
	t.providers = nil
	r.maintainer.whenReady(o, func() { r.lookUp(t, o, o.scope(), p, nil) })
}

// search looks in one scope after another, from our own network outwards.
func (r *runner) search(t *task) {
	r.scheduler.countJobs(t, 1)
	t.providers, t.seeds = nil, 0
	r.searchScope(t, Local)
}

// searchScope looks in all the DHTs of one scope at once, and goes on to the next scope when
// those lookups have converged. The search stops once it has enough, unless it is a retry.
func (r *runner) searchScope(t *task, scope Scope) {
	if t.state == taskEnded {
		return
	}
	// Providers are only enough with a seed among them, since a crowd of newcomers has nothing to share.
	hasEnough := len(t.providers) >= r.env.Enough && t.seeds > 0 || len(t.items) >= enoughNames
	if isRetry := t.retryPause > 0; scope > Global || scope > Local && hasEnough && !isRetry {
		t.state, t.retryAt = taskIdle, r.env.now+max(t.retryPause, firstRetryPause)
		r.republisher.queueAfterSearch(t)
		r.scheduler.countJobs(t, -1)
		r.endIfDone(t)
		return
	}
	pending := 1 // The extra one keeps the scope open until all its lookups have been started.
	oneLess := func() {
		pending--
		if pending == 0 {
			r.searchScope(t, scope+1)
		}
	}
	for _, o := range r.overlaysIn(scope, t) {
		pending++
		// The lookup also serves as a run of the task's publication there, unless one is under way.
		var p *publication
		if i := slices.IndexFunc(t.publications, func(p *publication) bool { return p.overlay == o }); i >= 0 && !t.publications[i].isRunning() {
			p = t.publications[i]
			r.republisher.begin(p)
		}
		r.maintainer.whenReady(o, func() { r.lookUp(t, o, scope, p, oneLess) })
	}
	oneLess()
}

// overlaysIn returns the DHTs that a task searches in one scope. It opens those of allies as needed.
func (r *runner) overlaysIn(scope Scope, t *task) (overlays []*overlay) {
	const maxOverlays = (realmsPerNode + maxAllies) * int(families)
	var realms []Realm
	switch local := r.routing.proximity.localRealm; {
	case scope == Global:
		realms = append(realms, t.globalRealm())
	case !r.routing.proximity.hasLocalDHT():
	case scope == Local:
		realms = append(realms, local)
	case !t.content.Seed:
		for _, network := range t.content.Allies {
			realm := RealmOf(network)
			isOpen := slices.ContainsFunc(r.routing.overlays, func(o *overlay) bool { return o.realm == realm })
			if !isOpen && len(r.routing.overlays) < maxOverlays {
				r.routing.open(realm, network, false)
			}
			if realm != local {
				realms = append(realms, realm)
			}
		}
	}
	for _, realm := range realms {
		for _, o := range r.routing.overlays {
			if o.realm == realm {
				overlays = append(overlays, o)
			}
		}
	}
	return overlays
}

// lookUp looks up a task's target in one DHT, and reports what it finds. If p is not nil, the
// lookup is a run of that publication. onConverged may be nil too.
func (r *runner) lookUp(t *task, o *overlay, scope Scope, p *publication, onConverged func()) {
	if t.state == taskEnded {
		return
	}
	l := r.lookups.new(o, t.method, t.targets[0])
	l.task, l.onConverged, l.endWhenConverged = t, onConverged, p == nil && scope != Global
	if p != nil {
		l.target, l.onOnlyLate = p.target, func() { storeOffer(t, l) }
	}
	t.lookups = append(t.lookups, l)
	pages := pager{lookup: l, scope: scope}
	l.onReply = func(from netip.AddrPort, m *Message) {
		t.report(r.env.out, scope, from.Addr(), m)
		pages.noteReply(from, m)
	}
	l.onEnd = func() {
		if p != nil {
			r.republisher.finish(p, l)
		}
		pages.readFrom(0, func() {
			t.lookups = slices.DeleteFunc(t.lookups, func(other *lookup) bool { return other == l })
			r.endIfDone(t)
		})
	}
	l.start(nil)
}

// endIfDone ends a task that is not repeated, once its search and its last lookup have ended.
func (r *runner) endIfDone(t *task) {
	if !t.repeats && t.state == taskIdle && len(t.lookups) == 0 {
		r.env.out.report(Finding{Task: t.id, Done: true})
		r.cancel(t)
	}
}
