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

	// These describe the announce that is in flight, or else the last one.
	inFlight   bool
	sentEvent  Event
	owedAtSend Event     // The tracker was owed this event. During retries, sentEvent may be another.
	waitUntil  time.Time // Until then, the trackers later in the order are not asked.

	// These say what the tracker knows of us.
	started  bool // It has answered our start, so it is owed a stop.
	leeching bool // It last heard that we lack something.
	moved    bool // Our place is no longer the one that it heard.

	// These say how it treats events.
	refusals         int // This counts its refusals since its last answer.
	refusesPaused    bool
	completionRounds int // This is how often it has refused our completion and then accepted another event.

	failures     int       // This counts its failures in a row.
	retrying     bool      // The last announce was not accepted.
	nextAt       time.Time // This is when the regular announce, or the retry, is due.
	workingSince time.Time

	// These concern announces that are made before the regular one is due.
	starved        bool      // We have run short of peers since its last answer.
	earliestAt     time.Time // No early announce is made before this time.
	earlyAnnounces int       // This counts those in a row that were made because we starved.
	tooFewPeers    bool      // Its peers were not enough, so the trackers later in the order are used too.
}

// working reports whether the tracker has answered, and has not failed since.
func (t *tracker) working() bool { return t.started && t.failures == 0 }

// due returns when to announce next. The zero time means at once.
func (t *tracker) due(complete bool) time.Time {
	switch {
	case !t.working() || t.retrying:
		return t.nextAt
	case t.owed(complete) == Completed && t.completionRounds == 0:
		return time.Time{}
	case t.starved || t.moved:
		return t.earliestAt
	default:
		return t.nextAt
	}
}

// answered takes an answer, with the regular and the minimum interval that it gave.
func (t *tracker) answered(now time.Time, interval, floor time.Duration) {
	if !t.working() {
		t.workingSince = now
	}
	if t.starved {
		t.earlyAnnounces++
	} else {
		t.earlyAnnounces = 0
	}
	if t.owedAtSend == Completed && t.sentEvent != Completed {
		t.completionRounds++
	}
	if t.sentEvent == Completed || t.completionRounds == maxCompletionRounds {
		t.leeching, t.completionRounds = false, 0
	}
	t.inFlight, t.starved, t.retrying = false, false, false
	t.failures, t.refusals = 0, 0
	t.started = t.sentEvent != Stopped

	interval = cmp.Or(max(interval, 0), defaultInterval)
	interval = min(max(interval, floor, minInterval), maxInterval)
	t.nextAt = now.Add(interval)
	t.earliestAt = now.Add(min(max(floor, doubled(firstEarly, t.earlyAnnounces, interval)), interval))
}

func (t *tracker) failed(now time.Time, f Failure, rng *rand.Rand) {
	if f.Refused {
		t.refusals++
		t.refusesPaused = t.refusesPaused || t.sentEvent == Paused
	}
	if f.RetryIn == Never && t.sentEvent.optional() { // We assume that the tracker objects only to the event.
		f.RetryIn = 0
		t.leeching = t.leeching && t.sentEvent != Completed
	}
	backOff := jitter(doubled(firstRetry, t.failures, maxRetry), rng)
	t.nextAt = now.Add(max(backOff, min(f.RetryIn, maxInterval)))
	if f.RetryIn == Never {
		t.nextAt, t.started = now.Add(Never), false // It does not even hear our stop.
	}
	t.inFlight, t.retrying = false, true
	// A tracker that may only object to the event still works, so a private torrent
	// stays with it and keeps its peers.
	if onlyTheEvent := t.sentEvent == Paused || t.sentEvent == Completed && f.Refused; !onlyTheEvent {
		t.failures++
	}
}
