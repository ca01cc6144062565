package announcer

import (
	"context"
	"slices"
	"time"

	"hither/internal/core/trackers"
)

// This file tells the trackers that a torrent stops, and of a completion that they have yet to hear.

const (
	// stopTimeout is how long a person who pressed Ctrl-C waits for trackers.
	stopTimeout = time.Second
	// lateStartTimeout is how long a completion waits for the answer to our start. By then
	// the start has arrived at any tracker that is only slow, so the two keep their order.
	lateStartTimeout = stopTimeout / 2
)

func (a *Announcer) announceStop(requests context.Context) {
	if len(a.completed) > 0 {
		a.schedule.Completed()
	}
	a.stopping = true
	a.schedule.Stop()
	late := a.schedule.LateStarts()
	for id, t := range a.trackers {
		for _, r := range t.routes {
			if r.droppable != nil && !slices.Contains(late, trackers.ID(id)) {
				r.droppable.withdraw()
			}
		}
	}
	deadline, startDeadline := time.After(stopTimeout), time.After(lateStartTimeout)
	for a.dispatch(requests); a.expectsReply(late); a.dispatch(requests) {
		select {
		case r := <-a.replies:
			a.receive(r)
		case <-startDeadline:
			a.assumeStarted(late)
		case <-deadline:
			return
		}
	}
}

// assumeStarted stops waiting for those trackers to answer our start, and goes on as if they had.
func (a *Announcer) assumeStarted(ids []trackers.ID) {
	for _, id := range ids {
		if c := a.trackers[id].latest; c.open() && c.event != trackers.Completed && c.event != trackers.Stopped {
			c.answered = true
			c.cancel()
			a.schedule.Answered(time.Now(), id, 0, 0)
		}
	}
}

// expectsReply reports whether a request is out on a route known to work, or to one of the late trackers.
func (a *Announcer) expectsReply(late []trackers.ID) bool {
	for _, r := range a.routes {
		if r.answered && r.inFlight > 0 {
			return true
		}
	}
	return slices.ContainsFunc(late, func(id trackers.ID) bool { return a.trackers[id].latest.open() })
}
