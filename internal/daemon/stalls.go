package daemon

import (
	"maps"
	"time"

	"hither/internal/agent/pulls"
	"hither/internal/content"
)

// retryGap is how long a stall is remembered while nobody pulls its blob. A client that is back
// within that time has not stopped waiting.
const retryGap = time.Minute

// A stallClock times the stall of each blob over all attempts to pull it. A pull that stalls soon
// gives way to a direct read, and that to the client's next request, so the stall of any one of
// them stays short however long the client waits. The zero value is ready for use.
type stallClock struct {
	stalls map[content.ID]stall
}

type stall struct{ since, lastSeen time.Time }

// update takes in the pulls that are under way, and those that have ended.
func (c *stallClock) update(now time.Time, list []pulls.Pull) {
	if c.stalls == nil {
		c.stalls = map[content.ID]stall{}
	}
	maps.DeleteFunc(c.stalls, func(_ content.ID, s stall) bool { return now.Sub(s.lastSeen) > retryGap })
	for _, p := range list {
		s, known := c.stalls[p.ID]
		if !known {
			s.since = now.Add(-p.StalledFor)
		}
		if p.State == pulls.Pulling && (known || p.StalledFor > 0) {
			c.stalls[p.ID] = stall{s.since, now}
		}
	}
	for _, p := range list {
		if s, known := c.stalls[p.ID]; known && endsStall(p, s) {
			delete(c.stalls, p.ID)
		}
	}
}

// endsStall reports whether p shows that bytes have arrived since the stall began.
func endsStall(p pulls.Pull, s stall) bool {
	if p.State == pulls.Pulling {
		return p.StalledFor == 0 && p.Rate > 0
	}
	return p.State == pulls.Complete && p.Began.Add(p.Took).After(s.since)
}

// correct returns a pull that is under way, with the stall of its blob in place of its own.
func (c *stallClock) correct(now time.Time, p pulls.Pull) pulls.Pull {
	if s, known := c.stalls[p.ID]; known {
		p.StalledFor = max(p.StalledFor, now.Sub(s.since))
	}
	return p
}
