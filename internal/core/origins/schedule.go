// Package origins decides when a transfer uses each of its origins, and what it asks of them.
// Package swarm then chooses the blocks.
//
// An origin is used in sessions. The driver starts one when Due says Join, and reports its end
// with Ended. No answer ends an origin for good. A bad one makes us avoid the pieces that it
// concerns and fetch the others. When those run out, the avoided pieces are asked for again,
// after a pause that doubles for as long as nothing good comes of it.
//
// Times are durations since any fixed instant.
package origins

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/core/swarm/blame"
)

const (
	// maxActive is how many origins are used at once. The rest stand by.
	maxActive = 4

	// An origin answers before we know of any mate, so every host would import everything.
	// Origins therefore wait for a tracker's first answer, up to trackerWait, which covers
	// one retry. With no tracker, the DHT and local discovery get searchWait.
	trackerWait = 2 * time.Second
	searchWait  = time.Second
	// searchPoll is how often the state of the search is looked at during that wait.
	searchPoll = 25 * time.Millisecond
)

// Never is the time that Due returns when only an event can make anything due.
const Never time.Duration = math.MaxInt64

// A Search is how far the search for mates has come.
type Search uint8

// These are the states of a search.
const (
	// SearchOver means that a tracker has answered, that nothing searches, or that the import rule is off.
	SearchOver Search = iota
	AwaitingTracker
	AwaitingDiscovery // There is no tracker, but the DHT or local discovery is on.
)

// An ID is an origin's index in its Schedule.
type ID int

// An Op is a type of action.
type Op uint8

// These are the actions.
const (
	// Join starts a session. The driver gives the swarm a Connected event with the Offer.
	Join Op = iota
	// OfferAvoided adds the avoided pieces to a session. The driver gives the swarm a Bitfield of Offer.Pieces.
	OfferAvoided
)

// An Action is something that the driver must do with one origin.
type Action struct {
	Op     Op
	Origin ID
	Offer  swarm.Origin
}

// Status is the latest news of one origin.
type Status struct {
	Active  bool
	Err     error         // It says why the origin last failed, unless it has answered well since.
	RetryAt time.Duration // It is zero unless the origin is pausing.
}

// Config describes the origins of one transfer.
type Config struct {
	Origins, Pieces int
	// Describe says which file a piece that failed its hash belongs to.
	Describe func(piece int) BadPiece
}

type entry struct {
	origin
	Status
	exhausted bool          // It pauses only because it had nothing that we want.
	widenAt   time.Duration // It is when a running session is offered the avoided pieces.
}

// A Schedule holds the origins of one transfer. It is not safe for concurrent use.
type Schedule struct {
	describe     func(piece int) BadPiece
	entries      []entry
	awaitsMates  bool
	waitingSince time.Duration
}

// New returns the schedule for a transfer that has just learnt that it lacks pieces.
func New(now time.Duration, cfg Config, rng *rand.Rand) *Schedule {
	s := &Schedule{describe: cfg.Describe, entries: make([]entry, cfg.Origins), awaitsMates: true, waitingSince: now}
	for i := range s.entries {
		s.entries[i].origin = newOrigin(cfg.Pieces, rng)
	}
	return s
}

// WantMore records that further pieces have become wanted. Origins that had nothing for us
// are then due at once.
func (s *Schedule) WantMore(now time.Duration) {
	for i := range s.entries {
		if e := &s.entries[i]; e.exhausted {
			e.RetryAt = 0
		}
	}
	s.awaitsMates, s.waitingSince = true, now
}

// Due returns what is to be done now, and when to call it next. The driver also calls it after
// New, WantMore and Ended. It does not call it while the transfer is complete.
func (s *Schedule) Due(now time.Duration, search Search) (actions []Action, next time.Duration) {
	wait := [...]time.Duration{AwaitingTracker: trackerWait, AwaitingDiscovery: searchWait}[search]
	if s.awaitsMates && now-s.waitingSince < wait {
		return nil, now + searchPoll
	}
	s.awaitsMates = false
	actions, next = s.join(now)
	for i := range s.entries {
		e := &s.entries[i]
		if !e.Active {
			continue
		}
		if now >= e.widenAt {
			e.health.Interrupt()
			e.widenAt = Never
			actions = append(actions, Action{OfferAvoided, ID(i), e.offer(now)})
		}
		next = min(next, e.widenAt)
	}
	return actions, next
}

// join starts sessions while there is room, with the origins whose pauses end first.
func (s *Schedule) join(now time.Duration) (actions []Action, next time.Duration) {
	room := maxActive
	var idle []ID
	for i := range s.entries {
		if s.entries[i].Active {
			room--
		} else {
			idle = append(idle, ID(i))
		}
	}
	slices.SortStableFunc(idle, func(a, b ID) int { return cmp.Compare(s.entries[a].RetryAt, s.entries[b].RetryAt) })
	for _, id := range idle[:min(room, len(idle))] {
		e := &s.entries[id]
		if e.RetryAt > now {
			return actions, e.RetryAt
		}
		actions = append(actions, Action{Join, id, e.offer(now)})
		e.Active, e.RetryAt, e.widenAt = true, 0, Never
		if after, avoids := e.health.NextInterruption(); avoids {
			e.widenAt = now + after
		}
	}
	return actions, Never
}

// Mode returns how an origin is to be asked. Only Mode.Requests changes during a session.
func (s *Schedule) Mode(id ID) Mode { return s.entries[id].mode() }

// Answered records that the origin has begun a good answer to a request.
func (s *Schedule) Answered(id ID) {
	s.entries[id].answered()
	s.entries[id].Err = nil
}

// Ended records the end of a session, with the swarm's verdicts on the origin's pieces.
func (s *Schedule) Ended(now time.Duration, id ID, r Result, verdicts blame.Verdicts) Outcome {
	e := &s.entries[id]
	out := e.conclude(now, r, verdicts, s.describe)
	err := out.Err
	if r.RanOut {
		out.RetryIn, err = e.ranOut(now)
	}
	e.Status, e.exhausted = Status{Err: err, RetryAt: now + out.RetryIn}, r.RanOut
	return out
}

// Status returns the latest news of an origin.
func (s *Schedule) Status(id ID) Status { return s.entries[id].Status }
