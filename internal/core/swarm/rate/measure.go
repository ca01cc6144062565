// Package rate measures the rates and delays of a swarm's transfers, and limits those rates.
// It reads no clock: the caller passes the time, as a duration since any fixed instant.
package rate

import "time"

// meterStep is the least time between two updates of a Meter's decay. It spares a division
// for each block.
const meterStep = 20 * time.Millisecond

// A Meter measures bytes a second over about the last second.
type Meter struct {
	bytes     float64
	decayedAt time.Duration
}

// Rate brings the meter up to date, and returns the bytes a second.
func (m *Meter) Rate(now time.Duration) float64 {
	if dt := now - m.decayedAt; dt >= meterStep {
		x := float64(dt) / float64(time.Second)
		m.bytes /= 1 + x*(1+x/2*(1+x/3*(1+x/4))) // This is close to exp(x), and cheaper.
		if m.bytes < 1 {
			m.bytes = 0
		}
		m.decayedAt = now
	}
	return m.bytes
}

// Peek is like Rate, but it leaves the meter as it is. Status reports use it, so that looking
// at a swarm cannot change the rounding of its later decisions.
func (m *Meter) Peek(now time.Duration) float64 {
	snapshot := *m
	return snapshot.Rate(now)
}

// Add counts bytes that have just been transferred.
func (m *Meter) Add(now time.Duration, bytes int) { m.bytes = m.Rate(now) + float64(bytes) }

// An Average is a moving average of durations, in which recent samples weigh the most. It is
// zero until the first sample.
type Average time.Duration

// Add takes a sample.
func (a *Average) Add(sample time.Duration) {
	if *a == 0 {
		*a = Average(max(sample, 1))
	} else {
		*a += (Average(sample) - *a) / 8
	}
}

// Times returns n times the average, kept within lo and hi.
func (a Average) Times(n int, lo, hi time.Duration) time.Duration {
	return min(max(time.Duration(n)*time.Duration(a), lo), hi)
}

// A Median estimates the median of some durations. Each sample moves it by a bounded step, so
// a few slow or lying peers cannot drag it far. It is zero until the first sample.
type Median time.Duration

// Add takes a sample.
func (m *Median) Add(sample time.Duration) {
	if *m == 0 {
		*m = Median(max(sample, time.Millisecond))
	} else {
		*m = min(max(Median(sample), *m-*m/8, Median(time.Millisecond)), *m+*m/4)
	}
}

const (
	// gaugeMemory is how many seconds of busy time a Gauge remembers.
	gaugeMemory = 5.0
	// assumedRate is the rate of a Gauge that has measured nothing. It makes a site that is
	// slow by any standard try its far peers, and so learn their true rate.
	assumedRate = 1 << 20
	// assumedFor is how many seconds of measurement the assumed rate counts as. That weight
	// also smooths out short bursts.
	assumedFor = 0.25
)

// A Gauge measures the capacity of a path. It counts only the time in which blocks are
// outstanding, so unlike a Meter it does not fall while the path is idle.
type Gauge struct {
	outstanding int
	updatedAt   time.Duration
	busySeconds float64
	bytes       float64
}

// Add records a change in the number of outstanding blocks, and bytes that were transferred.
func (g *Gauge) Add(now time.Duration, blocks, bytes int) {
	if g.outstanding > 0 {
		g.busySeconds += (now - g.updatedAt).Seconds()
	}
	if g.busySeconds > gaugeMemory {
		g.bytes *= gaugeMemory / g.busySeconds
		g.busySeconds = gaugeMemory
	}
	g.updatedAt = now
	g.outstanding += blocks
	g.bytes += float64(bytes)
}

// Outstanding returns the number of blocks that are under way.
func (g *Gauge) Outstanding() int { return g.outstanding }

// Rate returns the bytes a second that the path carries while it is busy.
func (g *Gauge) Rate() float64 {
	return (g.bytes + assumedRate*assumedFor) / (g.busySeconds + assumedFor)
}
