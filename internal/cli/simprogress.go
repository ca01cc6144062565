package cli

import (
	"context"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// simBarDelay keeps a bar from flashing up for quick work.
	simBarDelay = time.Second
	// minForecastShare is the share of the work before which the time left is a wild guess.
	minForecastShare = 0.01
)

// simProgress shows a simulation on standard error: as a bar on a terminal, and
// otherwise as a line now and then.
type simProgress struct {
	out             *output
	terminal        *terminal     // It is nil unless standard error is a terminal.
	done            atomic.Uint64 // It holds the bits of a float64 from 0 to 1.
	start, lastLine time.Time
}

func newSimProgress(out *output) *simProgress {
	return &simProgress{out: out, terminal: out.terminal, start: time.Now(), lastLine: time.Now()}
}

func (p *simProgress) set(done float64) { p.done.Store(math.Float64bits(done)) }

// show reports progress until hide is called. The caller calls hide before the next show.
func (p *simProgress) show(scenario string) (hide func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var following sync.WaitGroup
	following.Go(func() { p.follow(ctx, scenario) })
	return func() {
		cancel()
		following.Wait()
	}
}

func (p *simProgress) follow(ctx context.Context, scenario string) {
	tick := time.NewTicker(refreshEvery)
	defer tick.Stop()
	var bar func(report)
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		r := simReport(scenario, math.Float64frombits(p.done.Load()), time.Since(p.start))
		switch {
		case bar != nil:
			bar(r)
		case p.terminal != nil && time.Since(p.start) >= simBarDelay:
			var remove func()
			bar, remove = progressBar(p.out, p.terminal)
			defer remove()
			bar(r)
		case p.terminal == nil && time.Since(p.lastLine) >= progressInterval:
			p.lastLine = time.Now()
			p.out.notef("%s", r.line())
		}
	}
}

func simReport(scenario string, done float64, elapsed time.Duration) report {
	r := report{fraction: done, amount: fmt.Sprintf("simulated %d%%", int(100*done)), sources: "now at " + scenario}
	if done >= minForecastShare {
		r.pace = fmt.Sprintf("about %v left", time.Duration(elapsed.Seconds()*(1-done)/done+1)*time.Second)
	}
	return r
}
