// Package announces keeps trackers busy with UDP announces, and measures them. It uses fixed
// ports of the loopback device, so it must run in an isolated lab.
package announces

import (
	"context"
	"fmt"
	"time"

	"hither/e2e/lab"
)

// A Workload is a number of swarms that all have the same number of peers.
type Workload struct{ Swarms, Size int }

// Peers returns the number of peers in all the swarms together.
func (w Workload) Peers() int { return w.Swarms * w.Size }

// A Result is one tracker's figures.
type Result struct {
	Tracker string
	// Rate is in announces for each second of the tracker's CPU time.
	Rate float64
	// ReplySize is the mean number of peers in a reply.
	ReplySize    float64
	BytesPerPeer float64
}

// Measure returns Hither's result, followed by opentracker's in each of its modes. It also
// returns the best of opentracker's rates.
func Measure(l *lab.Lab, w Workload, length time.Duration) (results []Result, bestStockRate float64, err error) {
	for i, c := range trackerPrograms {
		r, err := measure(l, c, w, length)
		if err != nil {
			return nil, 0, fmt.Errorf("%s with %d swarms of %d: %w", c.name, w.Swarms, w.Size, err)
		}
		results = append(results, r)
		if i > 0 {
			bestStockRate = max(bestStockRate, r.Rate)
		}
	}
	return results, bestStockRate, nil
}

// measure fills a fresh tracker, and then keeps it busy for a time.
func measure(l *lab.Lab, c trackerProgram, w Workload, length time.Duration) (r Result, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	tracker, err := c.start(l, w)
	if err != nil {
		return r, err
	}
	defer tracker.Kill()
	load, err := newGenerator(ctx, w)
	if err != nil {
		return r, fmt.Errorf("%w\n%s", err, tracker.Report())
	}
	defer load.close()

	empty, err := usageOf(tracker)
	if err != nil {
		return r, err
	}
	if err := load.join(); err != nil {
		return r, err
	}
	full, err := usageOf(tracker)
	if err != nil {
		return r, err
	}
	tally, err := load.announce(length)
	if err != nil {
		return r, err
	}
	after, err := usageOf(tracker)
	return Result{
		Tracker:      c.name,
		Rate:         float64(tally.replies) / (after.cpu - full.cpu).Seconds(),
		ReplySize:    float64(tally.peers) / float64(tally.answers),
		BytesPerPeer: float64(after.heap-empty.heap) / float64(w.Peers()),
	}, err
}

type usage struct {
	cpu  time.Duration
	heap int64
}

func usageOf(p *lab.Process) (u usage, err error) {
	u.cpu, err = p.CPU()
	if err != nil {
		return u, err
	}
	u.heap, err = p.Heap()
	return u, err
}
