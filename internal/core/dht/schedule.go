package dht

import "time"

// shortestPause is the first pause before work is repeated in a small or empty DHT. The pause
// grows fourfold with each run.
const shortestPause = time.Second

type runState uint8

const (
	notRunning runState = iota
	running
	runningOutdated // Something has changed since the run began, so another should follow soon.
)

// A schedule times a lookup that is repeated. In a large DHT the lookup runs once a period. In
// a small DHT it runs sooner, for as long as the closest nodes keep changing.
type schedule struct {
	due   time.Duration
	pause time.Duration // It is the time between the last run and the next.
	state runState

	lastTableSize int      // It is the number of good contacts after the last run.
	lastClosest   distance // It is the digest of the closest nodes that the last run found.
	// mayAdvance says that a run has ended, and that growth has not yet brought the next one forward.
	mayAdvance bool
}

func (s *schedule) begin() { s.state = running }

func (s *schedule) isRunning() bool { return s.state != notRunning }

// runNow makes a run due at once or, if one is under way, soon after that one.
func (s *schedule) runNow(now time.Duration) {
	s.due, s.pause = now, 0
	if s.isRunning() {
		s.state = runningOutdated
	}
}

// A runResult is what a schedule needs to know of a lookup that has ended.
type runResult struct {
	tableSize int
	closest   distance // It is a digest of the closest nodes.
	smallDHT  bool
}

// finish plans the next run. That comes after a whole period, unless the closest nodes of a
// small DHT have changed or the caller asks for it soon.
func (s *schedule) finish(e *env, result runResult, period time.Duration, soon bool) {
	if soon || s.state == runningOutdated || result.smallDHT && result.closest != s.lastClosest {
		s.pause = min(max(4*s.pause, shortestPause), period)
	} else {
		s.pause = period
	}
	// The jitter keeps the hosts of a fleet, which start together, from running in step.
	s.due = e.now + s.pause - time.Duration(e.rng.Int64N(int64(s.pause/4)))
	s.state, s.mayAdvance = notRunning, true
	s.lastTableSize, s.lastClosest = result.tableSize, result.closest
}

// advanceIfGrown brings the next run forward if the routing table of a small DHT has grown by
// a quarter since the last run. Other nodes are then likely to be the closest.
func (s *schedule) advanceIfGrown(now time.Duration, o *overlay) {
	if s.mayAdvance && o.isSmall() && 4*o.table.size > 5*s.lastTableSize {
		s.due, s.pause, s.mayAdvance = min(s.due, now+shortestPause), 0, false
		if s.lastTableSize == 0 {
			s.due = now
		}
	}
}
