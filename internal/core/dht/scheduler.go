package dht

import (
	"slices"
	"time"
)

const (
	// A lookup on the internet takes seconds, so maxPublishingJobs must run at once to get
	// through 10,000 torrents in each period. The rest of maxJobs is kept for searches.
	maxPublishingJobs, maxJobs = 48, 64
	// maxBootstrappingJobs is how many searches may ask the bootstrap nodes while we have no contacts.
	maxBootstrappingJobs = 2
)

// A scheduler decides when searches and publications get their turn. A node may have
// thousands, and must neither flood its own socket nor exceed the rate limits of its contacts.
// A job is a running search or publication of a repeating task.
type scheduler struct {
	env     *env
	routing *routing

	alarm    alarm   // It is due when something may be able to start.
	searches []*task // They wait for their turn.
	jobs     int
	blocked  bool // Something waits for a job to end.
}

// addSearch queues the search of a task. One that is not repeated goes first, since a person
// is waiting for it.
func (s *scheduler) addSearch(t *task) {
	t.state = taskSearching
	if t.repeats {
		s.searches = append(s.searches, t)
	} else {
		s.searches = slices.Insert(s.searches, 0, t)
	}
}

// addPublication queues a publication for the time at which it is due.
func (s *scheduler) addPublication(p *publication) {
	p.enqueue()
	s.alarm.setBy(p.due)
}

// countJobs records that jobs of a task have started or, if change is negative, have ended.
func (s *scheduler) countJobs(t *task, change int) {
	if !t.repeats {
		return
	}
	t.jobs += change
	s.jobs += change
	if change < 0 && s.blocked {
		s.alarm.setBy(s.env.now)
	}
}

// dispatch starts the searches whose turn it is, and then the publications.
func (s *scheduler) dispatch(search func(*task), publish func(*publication)) {
	s.alarm.at, s.blocked = never, false
	for len(s.searches) > 0 && (s.searches[0].state == taskEnded || s.maySearch(s.searches[0])) {
		t := s.searches[0]
		s.searches[0], s.searches = nil, s.searches[1:]
		if t.state != taskEnded {
			search(t)
		}
	}
	for _, o := range s.routing.overlays {
		if o.tableGrew && o.isSmall() {
			o.publications.advanceIfGrown(s.env.now, o)
		}
		o.tableGrew = false
	}
	for started := true; started; { // The DHTs take turns.
		started = false
		for _, o := range s.routing.overlays {
			if len(o.publications) > 0 && o.table.size > 0 && s.mayStart(max(o.publications[0].due, o.busyUntil), maxPublishingJobs) {
				p := o.publications[0]
				p.dequeue()
				publish(p)
				started = true
			}
		}
	}
}

func (s *scheduler) maySearch(t *task) bool {
	if !slices.ContainsFunc(s.routing.overlays, (*overlay).reachable) {
		return false
	}
	if !t.repeats {
		return true
	}
	notBefore, jobLimit := time.Duration(0), maxBootstrappingJobs
	for _, p := range t.publications {
		notBefore = max(notBefore, p.overlay.busyUntil-searchBurst)
		if p.overlay.table.size > 0 {
			jobLimit = maxJobs
		}
	}
	return s.mayStart(notBefore, jobLimit)
}

// mayStart reports whether a job may start now. If it may not, the alarm is set for when it may.
func (s *scheduler) mayStart(notBefore time.Duration, jobLimit int) bool {
	switch {
	case notBefore > s.env.now:
		s.alarm.setBy(notBefore)
	case s.jobs >= jobLimit:
		s.blocked = true
	default:
		return true
	}
	return false
}
