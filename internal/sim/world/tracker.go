package world

import (
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/core/trackers"
)

const (
	// announceInterval is the interval that most real trackers ask for.
	announceInterval = 30 * time.Minute
	// overloadPause is the pause that an overloaded tracker asks for.
	overloadPause = 10 * time.Second
)

// A TrackerState is how a tracker treats announces.
type TrackerState uint8

// The states of a tracker.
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

// An announcer drives a host's trackers.Schedule, as package announcer does for a real torrent.
type announcer struct {
	schedule *trackers.Schedule
	// wake is when to ask the schedule what is due. It is zero if nothing is planned.
	wake     time.Time
	answered bool // Some tracker has answered.
}

// startAnnouncing makes the host's first announces. Each tracker is in a tier of its own.
func (h *Host) startAnnouncing() {
	tiers := make([]int, len(h.w.Trackers))
	for i := range tiers {
		tiers[i] = i
	}
	h.announcer.schedule = trackers.New(tiers, false, h.w.newRand())
	if h.hasEverything() {
		h.announcer.schedule.Completed()
	}
	h.announce()
}

// stopAnnouncing tells the trackers that the host leaves. One that is not working keeps it listed.
func (h *Host) stopAnnouncing() {
	h.announcer.schedule.Stop()
	h.announce()
}

// announceProgress tells the trackers that the host has finished, or has more to fetch again.
func (h *Host) announceProgress() {
	switch schedule := h.announcer.schedule; {
	case schedule == nil: // The host is only loading what it started with.
		return
	case h.hasEverything():
		schedule.Completed()
	default:
		schedule.Moved()
	}
	h.announcer.wake = h.w.clock()
}

// seekPeers asks the trackers for more peers, as soon as the schedule allows.
func (h *Host) seekPeers() {
	h.announcer.schedule.Starved(h.w.clock())
	h.announcer.wake = h.w.clock()
}

func (h *Host) announceIfDue() {
	if wake := h.announcer.wake; !wake.IsZero() && !h.w.clock().Before(wake) {
		h.announce()
	}
}

// announce makes the announces that are due, and those that their outcomes make due.
func (h *Host) announce() {
	a := &h.announcer
	a.schedule.SetPartial(h.CompleteAt != Never && !h.hasEverything())
	for {
		var asks []trackers.Ask
		asks, a.wake = a.schedule.Due(h.w.clock())
		if len(asks) == 0 {
			return
		}
		for _, ask := range asks {
			h.askTracker(ask)
		}
	}
}

func (h *Host) askTracker(ask trackers.Ask) {
	w, a := h.w, &h.announcer
	h.Announces++
	switch tracker := w.Trackers[ask.Tracker]; tracker.State {
	case TrackerDown:
		a.schedule.Failed(w.clock(), ask.Tracker, trackers.Failure{})
	case TrackerOverloaded:
		a.schedule.Failed(w.clock(), ask.Tracker, trackers.Failure{RetryIn: overloadPause})
	case TrackerSilent:
		w.At(w.now+trackers.RequestTimeout, func() {
			a.schedule.Failed(w.clock(), ask.Tracker, trackers.Failure{})
			a.wake = w.clock()
		})
	case TrackerWorking:
		tracker.record(h, ask.Event)
		a.schedule.Answered(w.clock(), ask.Tracker, announceInterval, 0)
		a.answered = true
		if h.Online {
			h.found(tracker.draw(h, w.rng))
		}
	}
}

// found tells the swarm of hosts that it may dial.
func (h *Host) found(others []*Host) {
	if len(others) == 0 {
		return
	}
	candidates := make([]swarm.Candidate, len(others))
	for i, other := range others {
		candidates[i] = swarm.Candidate{Addr: other.addr(), At: h.w.locate(h, other)}
	}
	h.step(swarm.Found{Candidates: candidates})
}
