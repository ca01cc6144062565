package trackers

import "time"

// Due returns the announces to make now, and when to call again if nothing else
// happens first. That time is zero if there is nothing to wait for.
func (s *Schedule) Due(now time.Time) (asks []Ask, wake time.Time) {
	p := plan{now: now, complete: s.complete, partial: s.partial}
	switch {
	case s.stopping:
		p.farewell(s.order)
	case s.private:
		p.oneAtATime(s.order)
	default:
		p.fallThrough(s.order)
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

// fallThrough goes down the order until a tracker is enough, or may yet be.
func (p *plan) fallThrough(order []*tracker) {
	wait, enough := patience, false
	for _, t := range order {
		if enough {
			// A tracker that we used for a while still counts downloads.
			if t.working() && t.owed(p.complete) == Completed {
				p.askIfDue(t)
			}
			continue
		}
		if p.askIfDue(t) {
			t.waitUntil = p.now.Add(wait)
		}
		switch {
		case t.failures > 0 || t.thin:
		case !t.busy:
			enough = true
		case p.now.Before(t.waitUntil):
			enough = true
			p.wakeAt(t.waitUntil)
		default:
			wait = max(wait/2, minPatience)
		}
	}
}

// oneAtATime stays with the tracker that works. Without one it takes the tracker
// whose turn comes first, so that slow failures cannot keep others from theirs.
func (p *plan) oneAtATime(order []*tracker) {
	var first *tracker
	for _, t := range order {
		if t.busy || t.working() {
			first = t
			break
		}
		if first == nil || t.next.Before(first.next) {
			first = t
		}
	}
	if first != nil {
		p.askIfDue(first)
	}
}

func (p *plan) farewell(order []*tracker) {
	for _, t := range order {
		switch {
		case t.busy || !t.started:
		case t.owed(p.complete) == Completed:
			p.ask(t, Completed)
		default:
			p.ask(t, Stopped)
		}
	}
}

// askIfDue asks t and reports true if its time has come.
func (p *plan) askIfDue(t *tracker) bool {
	if t.busy {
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
	t.busy, t.event, t.owing, t.moved = true, event, t.owed(p.complete), false
	if t.owing == Started {
		t.leeching = !p.complete
	}
	p.asks = append(p.asks, Ask{t.id, event})
}

func (p *plan) wakeAt(at time.Time) {
	if p.wake.IsZero() || at.Before(p.wake) {
		p.wake = at
	}
}
