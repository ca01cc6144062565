package cluster

import "time"

// minCooldown is the least time between two runs of scheduled work.
const minCooldown = 250 * time.Millisecond

// A schedule times work that runs periodically, and sooner when something has changed. Each
// early run doubles the cooldown before the next one, so that no peer can keep us busy.
type schedule struct {
	due, lastRun time.Duration
	cooldown     time.Duration
	early        bool // The next run has been brought forward.
}

// runSoon brings the next run forward, as far as the cooldown allows.
func (s *schedule) runSoon(now time.Duration) {
	if at := max(now, s.lastRun+s.cooldown); at < s.due {
		s.due, s.early = at, true
	}
}

// begin records that a run starts now, and makes the next one due after pause.
func (s *schedule) begin(now, pause time.Duration) {
	cooldown := s.cooldown / 4
	if s.early {
		cooldown = 2 * s.cooldown
	}
	*s = schedule{due: now + pause, lastRun: now, cooldown: min(max(cooldown, minCooldown), longestRejoinPause)}
}
