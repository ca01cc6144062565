package overload

import (
	"fmt"
	"time"
)

// minTimed is how many response times it takes to show an overload, so that one or two slow
// answers do not count as one.
const minTimed = 3

// A Policy holds the thresholds for a server's query rate and response time. Each low threshold is
// below its high one.
type Policy struct {
	HighRate, LowRate float64 // These are in queries a second.
	HighWait, LowWait time.Duration
	Window            time.Duration // Both are measured over this time.
	Hold              time.Duration // Both must stay low for this time before an overload ends.
}

// Lag is the longest that a query takes to show in a reading.
func (p Policy) Lag() time.Duration { return p.Window / windowSlices }

// A Detector decides whether one server is overloaded. An overload begins when the query rate or the response time
// passes its high threshold, and ends when both have been below their low ones for the policy's Hold. The zero
// Detector sees no overload.
type Detector struct {
	Overloaded bool

	// wait is the last response time that was measured. It is kept because a cache that answers everything leaves
	// nothing to measure, and that is no sign that the server has recovered.
	wait     time.Duration
	lowSince time.Time
}

// Update takes the latest reading. If that begins or ends an overload, it returns the reason. The reading's rate
// must include the queries that were answered in the server's place, and its response time must not.
func (d *Detector) Update(now time.Time, p Policy, r Reading) (reason string) {
	if r.Timed > 0 {
		d.wait = r.Wait
	}
	switch {
	case !d.Overloaded && r.Rate > p.HighRate:
		reason = fmt.Sprintf("%.1f queries a second is above %g", r.Rate, p.HighRate)
	case !d.Overloaded && r.Timed >= minTimed && r.Wait > p.HighWait:
		reason = fmt.Sprintf("a response time of %v is above %v", r.Wait.Round(time.Millisecond), p.HighWait)
	case !d.Overloaded || r.Rate >= p.LowRate || r.Rate > 0 && d.wait >= p.LowWait:
		d.lowSince = time.Time{}
	case d.lowSince.IsZero():
		d.lowSince = now
	case now.Sub(d.lowSince) < p.Hold:
	case r.Rate == 0:
		reason = fmt.Sprintf("demand has been low for %v, and there is none now", p.Hold)
	default:
		reason = fmt.Sprintf("for %v, demand has been below %g queries a second and the response time below %v", p.Hold, p.LowRate, p.LowWait)
	}
	if reason != "" {
		d.Overloaded, d.lowSince = !d.Overloaded, time.Time{}
	}
	return reason
}
