package trackers

import (
	"cmp"
	"math/rand/v2"
	"time"
)

// A tracker is what we remember of one tracker.
type tracker struct {
	id   ID
	tier int

	// The announce in flight.
	busy      bool
	event     Event
	owing     Event     // what the tracker was owed, which event may stand in for
	waitUntil time.Time // until then, it holds back the trackers behind it

	// What the tracker knows of us.
	started  bool // it answered our start, so it is owed a stop
	leeching bool // it last heard that we lack something
	moved    bool // our place is no longer the one that it heard

	// What it makes of events.
	refusals         int // since its last answer
	refusesPaused    bool
	completionRounds int // how often it has refused our completion and then accepted another event

	failures int       // in a row
	retrying bool      // the last announce was not accepted
	next     time.Time // of the regular announce, or of the retry
	since    time.Time // when it began to work

	// Starvation.
	hungry   bool      // we have starved since its last answer
	earliest time.Time // of an announce made for that reason
	early    int       // such announces in a row
	thin     bool      // its peers were not enough, so those behind it are used too
}

// working reports whether the tracker has answered, and has not failed since.
func (t *tracker) working() bool { return t.started && t.failures == 0 }

// due returns when to announce next. The zero time means at once.
func (t *tracker) due(complete bool) time.Time {
	switch {
	case !t.working() || t.retrying:
		return t.next
	case t.owed(complete) == Completed && t.completionRounds == 0:
		return time.Time{}
	case t.hungry || t.moved:
		return t.earliest
	default:
		return t.next
	}
}

func (t *tracker) answered(now time.Time, interval, floor time.Duration) {
	if !t.working() {
		t.since = now
	}
	if t.hungry {
		t.early++
	} else {
		t.early = 0
	}
	if t.owing == Completed && t.event != Completed {
		t.completionRounds++
	}
	if t.event == Completed || t.completionRounds == maxCompletionRounds {
		t.leeching, t.completionRounds = false, 0
	}
	t.busy, t.hungry, t.retrying = false, false, false
	t.failures, t.refusals = 0, 0
	t.started = t.event != Stopped

	interval = cmp.Or(max(interval, 0), defaultInterval)
	interval = min(max(interval, floor, minInterval), maxInterval)
	t.next = now.Add(interval)
	t.earliest = now.Add(min(max(floor, doubled(firstEarly, t.early, interval)), interval))
}

func (t *tracker) failed(now time.Time, f Failure, rng *rand.Rand) {
	if f.Refused {
		t.refusals++
		t.refusesPaused = t.refusesPaused || t.event == Paused
	}
	if f.RetryIn == Never && t.event.optional() { // that is taken to be about the event
		f.RetryIn = 0
		t.leeching = t.leeching && t.event != Completed
	}
	backOff := jitter(doubled(firstRetry, t.failures, maxRetry), rng)
	t.next = now.Add(max(backOff, min(f.RetryIn, maxInterval)))
	if f.RetryIn == Never {
		t.next, t.started = now.Add(Never), false // not even to stop
	}
	t.busy, t.retrying = false, true
	// A tracker that may only object to the event still works, so a private torrent
	// stays with it and keeps its peers.
	if onlyTheEvent := t.event == Paused || t.event == Completed && f.Refused; !onlyTheEvent {
		t.failures++
	}
}
