package swarm

import "time"

// A meter measures bytes a second over about the last second.
type meter struct {
	bytes float64
	at    time.Duration
}

// meterStep spares a division for each block.
const meterStep = 20 * time.Millisecond

func (m *meter) rate(now time.Duration) float64 {
	if dt := now - m.at; dt >= meterStep {
		x := float64(dt) / float64(time.Second)
		m.bytes /= 1 + x*(1+x/2*(1+x/3*(1+x/4))) // close to exp(x), and cheaper
		if m.bytes < 1 {
			m.bytes = 0
		}
		m.at = now
	}
	return m.bytes
}

func (m *meter) add(now time.Duration, n int) { m.bytes = m.rate(now) + float64(n) }

// An average follows a duration, giving recent samples the most weight. It is
// zero until the first one.
type average time.Duration

func (a *average) add(sample time.Duration) {
	if *a == 0 {
		*a = average(max(sample, 1))
	} else {
		*a += (average(sample) - *a) / 8
	}
}

// times returns n times the average, kept within lo and hi.
func (a average) times(n int, lo, hi time.Duration) time.Duration {
	return min(max(time.Duration(n)*time.Duration(a), lo), hi)
}

// A median follows the middle of some durations, so that a few slow or lying
// peers cannot drag it far. It is zero until the first one.
type median time.Duration

func (m *median) add(sample time.Duration) {
	if *m == 0 {
		*m = median(max(sample, time.Millisecond))
	} else {
		*m = min(max(median(sample), *m-*m/8, median(time.Millisecond)), *m+*m/4)
	}
}

// A gauge measures how fast a group of peers delivers while we ask of them. Unlike
// a meter it does not fall while we leave them alone.
type gauge struct {
	asking int // requests outstanding
	at     time.Duration
	busy   float64 // seconds
	bytes  float64
}

const (
	// gaugeMemory is how many busy seconds a gauge remembers.
	gaugeMemory = 5.0
	// Peers that were never asked are taken to deliver assumedRate. So a site that
	// is slow by any standard tries the way out, and then knows. The assumption
	// weighs as much as assumedFor seconds, which also hides short bursts.
	assumedRate = 1 << 20
	assumedFor  = 0.25
)

// add notes a change in the number of requests outstanding, and bytes delivered.
func (g *gauge) add(now time.Duration, requests, bytes int) {
	if g.asking > 0 {
		g.busy += (now - g.at).Seconds()
	}
	if g.busy > gaugeMemory {
		g.bytes *= gaugeMemory / g.busy
		g.busy = gaugeMemory
	}
	g.at = now
	g.asking += requests
	g.bytes += float64(bytes)
}

func (g *gauge) rate() float64 { return (g.bytes + assumedRate*assumedFor) / (g.busy + assumedFor) }
