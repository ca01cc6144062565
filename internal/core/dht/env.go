package dht

import (
	"math"
	"math/rand/v2"
	"time"
)

const never = time.Duration(math.MaxInt64)

// An env is what every part of a node is given: the policy, the time, the random numbers and the outbox.
type env struct {
	Policy
	now time.Duration // It is the time of the event that is being handled.
	rng *rand.Rand
	out *Outbox
}

// An alarm is the time at which some work is next due.
type alarm struct{ at time.Duration }

// setBy makes the work due at the given time, unless it is due sooner already.
func (a *alarm) setBy(at time.Duration) { a.at = min(a.at, at) }
