package announcer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"hither/internal/core/trackers"
	"hither/internal/wire/announce"
)

// A call is one announce, made over every route to a tracker at once. The first
// answer ends the wait, so that a family that is broken here delays nothing.
type call struct {
	id         trackers.ID
	event      trackers.Event
	cancel     context.CancelFunc
	pending    int // It counts the routes that have yet to reply.
	answered   bool
	queuedSeed bool  // The call is a seed's, and had to wait for the pacer.
	err        error // It is the most useful of the errors so far.
}

// open reports whether the call may yet be answered.
func (c *call) open() bool { return !c.answered && c.pending > 0 }

// A reply is how a call went on one route.
type reply struct {
	call     *call
	route    *route
	response announce.Response
	err      error
}

var wireEvents = [...]announce.Event{
	trackers.None:      announce.None,
	trackers.Started:   announce.Started,
	trackers.Completed: announce.Completed,
	trackers.Stopped:   announce.Stopped,
	trackers.Paused:    announce.Paused,
}

// dispatch starts the announces that are due, and returns when more will be.
func (a *Announcer) dispatch(ctx context.Context) (wake time.Time) {
	a.schedule.SetPartial(a.cfg.Progress().Partial)
	asks, wake := a.schedule.Due(time.Now())
	for _, ask := range asks {
		t := a.trackers[ask.Tracker]
		progress := a.cfg.Progress()
		req := a.request(t, wireEvents[ask.Event], progress)
		callCtx, cancel := context.WithCancel(ctx)
		c := &call{id: ask.Tracker, event: ask.Event, cancel: cancel, pending: len(t.routes)}
		t.latest = c
		for _, r := range t.routes {
			r.inFlight++
			ticket, queued := r.endpoint.join(priorityOf(req.Event, progress))
			c.queuedSeed = c.queuedSeed || queued && req.Left == 0
			r.droppable = nil
			if ask.Event != trackers.Completed && ask.Event != trackers.Stopped {
				r.droppable = ticket
			}
			a.requests.Go(func() {
				response, err := r.announce(callCtx, ticket, t.url, req)
				select {
				case a.replies <- reply{c, r, response, err}:
				case <-ctx.Done():
				}
			})
		}
		if c.queuedSeed {
			a.queuedSeeds++
		}
	}
	return wake
}

func priorityOf(event announce.Event, progress Progress) priority {
	switch {
	case event == announce.Stopped:
		return leaving
	case progress.Left > 0 && !progress.Partial || event == announce.Completed:
		return fetching
	}
	return seeding
}

func (a *Announcer) request(t *tracker, event announce.Event, progress Progress) announce.Request {
	req := announce.Request{
		InfoHash:   a.cfg.InfoHash,
		PeerID:     a.cfg.PeerID,
		Port:       a.cfg.Local.Port(),
		Event:      event,
		Uploaded:   progress.Uploaded,
		Downloaded: progress.Downloaded,
		Left:       progress.Left,
		Key:        a.key,
		TrackerID:  t.trackerID,
	}
	if !a.stopping {
		a.mu.Lock()
		req.NumWant, req.Hints = t.numWant, a.hints
		a.mu.Unlock()
	}
	return req
}

func (a *Announcer) receive(r reply) {
	r.route.inFlight--
	r.call.pending--
	if r.call.pending == 0 {
		r.call.cancel()
	}
	if r.err != nil {
		a.receiveError(r.call, r.err)
	} else {
		r.route.answered = true
		a.receiveAnswer(r.call, r.response)
	}
	if c := r.call; c.queuedSeed && !c.open() {
		c.queuedSeed = false
		a.queuedSeeds--
	}
}

func (a *Announcer) receiveError(c *call, err error) {
	if c.err == nil || usefulness(err) > usefulness(c.err) {
		c.err = err
	}
	if c.answered || c.pending > 0 {
		return
	}
	a.schedule.Failed(time.Now(), c.id, failureOf(c.err))
	if errors.Is(c.err, errWithdrawn) {
		return
	}
	t := a.trackers[c.id]
	a.setStatus(t, Status{Err: t.secrets.explain(c.err)})
}

func (a *Announcer) receiveAnswer(c *call, response announce.Response) {
	t := a.trackers[c.id]
	status := Status{Answered: true, Peers: len(response.Peers), Warning: a.noteWarning(t, response.Warning)}
	if response.TrackerID != "" {
		t.trackerID = response.TrackerID
	}

	var switched bool
	if c.answered {
		if a.cfg.Private && t != a.current {
			return // These peers come from a tracker that we have left since.
		}
		status.Peers = max(status.Peers, t.status.Peers)
		status.Warning = cmp.Or(status.Warning, t.status.Warning)
	} else {
		c.answered, a.current = true, t
		switched = a.schedule.Answered(time.Now(), c.id, response.Interval, response.MinInterval)
	}
	if a.stopping {
		return
	}
	a.setStatus(t, status)
	if response.ExternalIP.IsValid() && a.cfg.OnSeen != nil {
		a.cfg.OnSeen(t.status.Tracker, response.ExternalIP)
	}
	if switched && a.cfg.OnSwitch != nil {
		a.cfg.OnSwitch()
	}
	if len(response.Peers) > 0 {
		a.cfg.OnPeers(response.Peers)
	}
}

func (a *Announcer) setStatus(t *tracker, s Status) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s.Tracker = t.status.Tracker
	t.status = s
}
