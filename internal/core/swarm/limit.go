package swarm

import (
	"time"

	"hither/internal/base/bucket"
)

// Burst is how much of a rate limit can be saved up. It covers a tick that comes late.
const Burst = 3 * busyTick

// A Credit is what remains, at one moment, of a rate limit that several swarms share.
// The zero value means that there is no such limit.
type Credit struct {
	Limited bool
	Bytes   int64 // It is negative while the swarms together are ahead of the limit.
}

// Spending is payload that counts against rate limits: blocks sent, and blocks asked for.
type Spending struct{ Up, Down int64 }

// TakeSpending returns what the swarm has spent since the last call or the last Credited
// event. The driver charges it to the shared limits.
func (s *Swarm) TakeSpending() Spending {
	spent := Spending{s.upLimit.spent, s.downLimit.spent}
	s.upLimit.spent, s.downLimit.spent = 0, 0
	return spent
}

// A rateLimit bounds payload in one direction, by the swarm's own rate and by a shared one.
type rateLimit struct {
	own    bucket.Bucket
	shared Credit
	spent  int64
}

func newRateLimit(now time.Duration, bytesPerSecond int64) rateLimit {
	return rateLimit{own: bucket.New(now, float64(bytesPerSecond), Burst)}
}

func (l *rateLimit) credit(c Credit) { l.shared, l.spent = c, 0 }

func (l *rateLimit) limited() bool { return l.own.Limited() || l.shared.Limited }

func (l *rateLimit) open() bool { return l.own.Open() && (!l.shared.Limited || l.shared.Bytes > 0) }

func (l *rateLimit) spend(bytes int) {
	l.own.Spend(float64(bytes))
	l.shared.Bytes -= int64(bytes)
	l.spent += int64(bytes)
}
