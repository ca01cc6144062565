// Package trackers decides which of a torrent's trackers to ask, and when.
//
// A public torrent tries its trackers in the order of BEP 12 and stops at the
// first that works. It goes on past one that fails, one that is silent, and one
// whose peers were too few. A private torrent uses a single tracker until
// that fails (BEP 27).
package trackers

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// These are the numbers of peers that an announce asks for.
const (
	// NumWantHTTP is large because the nearest peers can only be chosen from among those we hear of.
	NumWantHTTP = 1000
	// NumWantUDP keeps an IPv4 reply within one packet. It is also the most that common trackers give.
	NumWantUDP = 200
)

// An ID is a tracker's position in the list given to [New].
type ID int

// An Event is what an announce tells the tracker.
type Event uint8

// These are the events.
const (
	None Event = iota
	Started
	Completed
	Stopped
	Paused // We lack pieces, but want none of them (BEP 21).
)

// An Ask is an announce to make now. The caller must report how it ended,
// through [Schedule.Answered] or [Schedule.Failed]. Until then that tracker is
// not asked again.
type Ask struct {
	Tracker ID
	Event   Event
}

// A Schedule plans the announces of one torrent. After any other method, call
// [Schedule.Due]. It is not safe for concurrent use.
type Schedule struct {
	byID    []tracker
	order   []*tracker // They are sorted by tier, and within a tier the working ones come first.
	current *tracker   // In a private torrent, this is the tracker that answered last.
	rng     *rand.Rand

	private, complete, partial, stopping bool
}

// New returns the schedule for some trackers. Tracker i is in tier tiers[i],
// and lower tiers come first.
func New(tiers []int, private bool, rng *rand.Rand) *Schedule {
	s := &Schedule{byID: make([]tracker, len(tiers)), private: private, rng: rng}
	for i, tier := range tiers {
		s.byID[i] = tracker{id: ID(i), tier: tier}
		s.order = append(s.order, &s.byID[i])
	}
	rng.Shuffle(len(s.order), func(i, j int) { s.order[i], s.order[j] = s.order[j], s.order[i] })
	s.promote()
	return s
}

// promote moves the working trackers to the front of their tiers.
func (s *Schedule) promote() {
	rank := func(t *tracker) int {
		if t.working() {
			return 2 * t.tier
		}
		return 2*t.tier + 1
	}
	slices.SortStableFunc(s.order, func(a, b *tracker) int { return cmp.Compare(rank(a), rank(b)) })
}

// Answered records an answer and the intervals in it, which are zero if it gave none. It reports
// whether a private torrent has changed tracker, and so must drop its peers.
func (s *Schedule) Answered(now time.Time, id ID, interval, minInterval time.Duration) (switched bool) {
	t := &s.byID[id]
	t.answered(now, interval, minInterval)
	s.promote()
	if !s.private {
		return false
	}
	switched = s.current != nil && s.current != t
	if switched {
		s.current.started = false
	}
	s.current = t
	return switched
}

// A Failure is how an announce went wrong.
type Failure struct {
	// Refused says that the tracker got the request and did not accept it. It is false if
	// the tracker was unreachable, silent or overloaded.
	Refused bool
	// RetryIn is the pause that the tracker asked for, which may be [Never].
	RetryIn time.Duration
}

// Failed records an announce that was refused or got no answer.
func (s *Schedule) Failed(now time.Time, id ID, f Failure) {
	t := &s.byID[id]
	t.failed(now, f, s.rng)
	if s.stopping { // There is no time to try again.
		t.leeching = t.leeching && t.sentEvent != Completed
		t.started = t.started && t.sentEvent != Stopped
	}
}

// Completed records that we have everything. Only a tracker that knew us
// incomplete is told, so a seed calls this before the first [Schedule.Due].
func (s *Schedule) Completed() { s.complete = true }

// SetPartial records whether we lack pieces and want none of them.
func (s *Schedule) SetPartial(partial bool) { s.partial = partial }

// Starved records that we need more peers now. It brings one early announce to
// each tracker in use, so call it again for as long as the need lasts.
func (s *Schedule) Starved(now time.Time) {
	for _, t := range s.order {
		if t.working() {
			t.starved = true
			t.tooFewPeers = t.tooFewPeers || now.Sub(t.workingSince) >= patience
		}
	}
}

// Moved records that our place has changed. Each tracker in use hears of it as
// early as it allows.
func (s *Schedule) Moved() {
	for _, t := range s.order {
		t.moved = true
	}
}

// Stop ends the regular announces. From here on, only trackers that have
// answered are asked: once for a completion they are owed, and once to stop.
func (s *Schedule) Stop() { s.stopping = true }

// LateStarts returns the trackers that have not answered our first announce, although the download has
// completed since. They are worth waiting for, since only then can they be told of the completion. It returns
// none once another tracker has answered, because that one counts the download.
func (s *Schedule) LateStarts() (ids []ID) {
	for _, t := range s.order {
		if t.started {
			return nil
		}
		if t.inFlight && t.failures == 0 && t.leeching && s.complete {
			ids = append(ids, t.id)
		}
	}
	return ids
}
