package world

import (
	"time"

	"hither/internal/core/trackers"
)

const (
	// announceInterval is the interval that most real trackers ask for.
	announceInterval = 30 * time.Minute
	// overloadPause is the pause that an overloaded tracker asks for.
	overloadPause = 10 * time.Second
)

// An announcer drives a host's trackers.Schedule, as package announcer does for a real torrent.
type announcer struct {
	host     *Host
	schedule *trackers.Schedule
	// wake is when to ask the schedule what is due. It is zero if nothing is planned.
	wake  time.Time
	heard bool // Some tracker has answered.
}

// start makes the host's first announces. Each tracker is in a tier of its own.
func (a *announcer) start() {
	w := a.host.w
	tiers := make([]int, len(w.Trackers))
	for i := range tiers {
		tiers[i] = i
	}
	a.schedule = trackers.New(tiers, false, w.newRand())
	if a.host.hasEverything() {
		a.schedule.Completed()
	}
	a.announce()
}

// stop tells the trackers that the host leaves. A tracker that is not working keeps it listed.
func (a *announcer) stop() {
	a.schedule.Stop()
	a.announce()
}

// reportProgress tells the trackers that the host has finished, or has more to fetch again.
func (a *announcer) reportProgress() {
	switch {
	case a.schedule == nil: // The host is only loading what it started with.
		return
	case a.host.hasEverything():
		a.schedule.Completed()
	default:
		a.schedule.Moved()
	}
	a.wake = a.host.w.clock()
}

// seekPeers asks the trackers for more peers, as soon as the schedule allows.
func (a *announcer) seekPeers() {
	a.wake = a.host.w.clock()
	a.schedule.Starved(a.wake)
}

// answered reports whether some tracker has answered.
func (a *announcer) answered() bool { return a.heard }

// run announces if the time for that has come.
func (a *announcer) run() {
	if !a.wake.IsZero() && !a.host.w.clock().Before(a.wake) {
		a.announce()
	}
}

// announce makes the announces that are due, and those that their outcomes make due.
func (a *announcer) announce() {
	h := a.host
	a.schedule.SetPartial(h.CompleteAt != Never && !h.hasEverything())
	for {
		var asks []trackers.Ask
		asks, a.wake = a.schedule.Due(h.w.clock())
		if len(asks) == 0 {
			return
		}
		for _, ask := range asks {
			a.ask(ask)
		}
	}
}

// ask makes one announce, and gives the schedule its outcome.
func (a *announcer) ask(ask trackers.Ask) {
	h, w := a.host, a.host.w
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
		a.heard = true
		if h.Online {
			h.found(tracker.draw(h, w.rng))
		}
	}
}
