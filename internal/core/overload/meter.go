// Package overload decides when a gateway answers in place of a tracker or an OpenNap server, and what it answers
// then. It follows Shi, Wakamiya and Murata, "Active Load Distribution Mechanism for P2P Searching".
//
// A Meter measures a server's load, and a Detector judges it. Swarms and Searches are the caches for the two kinds
// of server. They also decide which queries must still be forwarded.
package overload

import "time"

// windowSlices is how many slices a window has. A reading lags by at most one slice.
const windowSlices = 10

// A Reading is a server's load over one window.
type Reading struct {
	Rate    float64       // It counts queries a second, whoever answered them.
	Timed   int           // This many response times were measured.
	Wait    time.Duration // It is their mean.
	Results float64       // It is the mean number of results in an answer.
}

// A Tally adds up a server's queries, response times and answers.
type Tally struct {
	Queries          int
	Timed            int
	Waited           time.Duration
	Answers, Results int
}

func (t *Tally) add(more Tally) {
	t.Queries += more.Queries
	t.Timed += more.Timed
	t.Waited += more.Waited
	t.Answers += more.Answers
	t.Results += more.Results
}

// Over returns the reading for a tally that was collected over span.
func (t Tally) Over(span time.Duration) Reading {
	return Reading{
		Rate:    float64(t.Queries) / span.Seconds(),
		Timed:   t.Timed,
		Wait:    t.Waited / time.Duration(max(t.Timed, 1)),
		Results: float64(t.Results) / float64(max(t.Answers, 1)),
	}
}

// A Meter keeps a server's load over a sliding window, in constant space.
type Meter struct {
	Total Tally

	origin time.Time
	window time.Duration
	latest int64 // It is the number of the slice that is being filled.
	slices [windowSlices + 1]Tally
}

// NewMeter returns an empty meter. The window must be 10 ns or more.
func NewMeter(now time.Time, window time.Duration) Meter { return Meter{origin: now, window: window} }

// advance returns the slice for now, and clears the slices that have been skipped. It never moves back, although
// the clock of a capture file may.
func (m *Meter) advance(now time.Time) *Tally {
	n := int64(now.Sub(m.origin) / (m.window / windowSlices))
	for m.latest = max(m.latest, n-int64(len(m.slices))); m.latest < n; {
		m.latest++
		m.slices[m.latest%int64(len(m.slices))] = Tally{}
	}
	return &m.slices[m.latest%int64(len(m.slices))]
}

// Add counts what has just been seen.
func (m *Meter) Add(now time.Time, seen Tally) {
	m.advance(now).add(seen)
	m.Total.add(seen)
}

// Read returns the load in the last window of whole slices.
func (m *Meter) Read(now time.Time) Reading {
	var sum Tally
	filling := m.advance(now)
	for i := range m.slices {
		if slice := &m.slices[i]; slice != filling {
			sum.add(*slice)
		}
	}
	return sum.Over(m.window)
}
