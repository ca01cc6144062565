package world

import (
	"math/rand/v2"
	"slices"

	"hither/internal/core/trackers"
)

// A TrackerState is how a tracker treats announces.
type TrackerState uint8

// These are the states of a tracker.
const (
	TrackerWorking    TrackerState = iota // It answers at once, with peers drawn at random.
	TrackerDown                           // Its port is closed, so an announce fails at once.
	TrackerSilent                         // It never replies, so an announce times out.
	TrackerOverloaded                     // It turns every announce away and asks for a pause.
)

// A Tracker is an ordinary tracker, which knows nothing of places. Partitions do not cut it off.
type Tracker struct {
	// State may be changed by the scenario at any time.
	State TrackerState

	listed []*Host
}

// record lists a host that has started, and unlists one that has stopped.
func (t *Tracker) record(h *Host, event trackers.Event) {
	switch event {
	case trackers.Started:
		if !slices.Contains(t.listed, h) {
			t.listed = append(t.listed, h)
		}
	case trackers.Stopped:
		t.listed = slices.DeleteFunc(t.listed, func(other *Host) bool { return other == h })
	case trackers.None, trackers.Completed, trackers.Paused:
	}
}

// draw returns as many other hosts as asker wants, chosen by the first steps of a shuffle.
func (t *Tracker) draw(asker *Host, rng *rand.Rand) (drawn []*Host) {
	for i := 0; i < len(t.listed) && len(drawn) < asker.Candidates; i++ {
		j := i + rng.IntN(len(t.listed)-i)
		t.listed[i], t.listed[j] = t.listed[j], t.listed[i]
		if t.listed[i] != asker {
			drawn = append(drawn, t.listed[i])
		}
	}
	return drawn
}
