package trackers

import "time"

// Due returns the announces to make now, and when to call again if nothing else
// happens first. That time is zero if there is nothing to wait for.
func (s *Schedule) Due(now time.Time) (asks []Ask, wake time.Time) {
	p := plan{now: now, complete: s.complete, partial: s.partial}
	switch {
	case s.stopping:
		p.announceStop(s.order)
	case s.private:
		p.oneAtATime(s.order)
	default:
		p.untilOneIsEnough(s.order)
	}
	return p.asks, p.wake
}

// A plan is the result of one call of Due, as it is built.
type plan struct {
	now      time.Time
	complete bool
	partial  bool
	asks     []Ask
	wake     time.Time
}

// untilOneIsEnough asks the trackers of a public torrent in order. It stops at the first that gives
// enough peers, or whose answer we are still waiting for.
func (p *plan) untilOneIsEnough(order []*tracker) {
	wait, enough := patience, false
	for _, t := range order {
		if enough {
			// A tracker that we no longer need must still hear of our completion, since it counts downloads.
			if t.working() && t.owed(p.complete) == Completed {
				p.askIfDue(t)
			}
			continue
		}
		if p.askIfDue(t) {
			t.waitUntil = p.now.Add(wait)
		}
		switch {
		case t.failures > 0 || t.tooFewPeers:
		case !t.inFlight:
			enough = true
		case p.now.Before(t.waitUntil):
			enough = true
			p.wakeAt(t.waitUntil)
		default:
			wait = max(wait/2, minPatience)
		}
	}
}

// oneAtATime keeps a private torrent with the tracker that works. If none does, it takes the one
// whose retry is due first, so that a tracker which fails slowly cannot keep the others from being asked.
func (p *plan) oneAtATime(order []*tracker) {
	var first *tracker
	for _, t := range order {
		if t.inFlight || t.working() {
			first = t
			break
		}
		if first == nil || t.nextAt.Before(first.nextAt) {
			first = t
		}
	}
	if first != nil {
		p.askIfDue(first)
	}
}

// announceStop tells each tracker that knows us of a completion that it is owed, and then of our stop.
func (p *plan) announceStop(order []*tracker) {
	for _, t := range order {
		switch {
		case t.inFlight || !t.started:
		case t.owed(p.complete) == Completed:
			p.ask(t, Completed)
		default:
			p.ask(t, Stopped)
		}
	}
}

// askIfDue asks t and reports true if its time has come.
func (p *plan) askIfDue(t *tracker) bool {
	if t.inFlight {
		return false
	}
	if due := t.due(p.complete); due.After(p.now) {
		p.wakeAt(due)
		return false
	}
	p.ask(t, t.nextEvent(p.complete, p.partial))
	return true
}

func (p *plan) ask(t *tracker, event Event) {
	t.inFlight, t.sentEvent, t.owedAtSend, t.moved = true, event, t.owed(p.complete), false
	if t.owedAtSend == Started {
		t.leeching = !p.complete
	}
	p.asks = append(p.asks, Ask{t.id, event})
}

func (p *plan) wakeAt(at time.Time) {
	if p.wake.IsZero() || at.Before(p.wake) {
		p.wake = at
	}
}
