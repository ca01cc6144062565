package cache

import (
	"math/rand/v2"
	"time"
)

// maxReportDelay is the longest that a report waits after a download begins or reaches a new
// level. The delay is random, so that an index cannot match the anonymous report to its sender's
// announce by their arrival times.
const maxReportDelay = 2 * time.Second

// A Schedule says when one download sends its reports. It repeats them at growing pauses,
// because an early report may reach the index before the announce that confirms it. The zero
// Schedule is that of a download that has just begun.
type Schedule struct {
	due, pause time.Duration
	level      Level
}

// Due reports whether the download is to send a report now. If so, it assumes that the caller does.
func (s *Schedule) Due(now time.Duration, rng *rand.Rand, cfg *Config, level Level) bool {
	soon := now + time.Duration(rng.Int64N(int64(maxReportDelay)))
	switch {
	case s.pause == 0:
		s.due, s.pause = soon, maxReportDelay
	case level != s.level:
		s.due = min(s.due, soon)
	}
	s.level = level
	if now < s.due {
		return false
	}
	s.pause = min(2*s.pause, cfg.Refresh)
	s.due = now + s.pause - time.Duration(rng.Int64N(int64(s.pause/2)+1))
	return true
}
