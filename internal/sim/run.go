package sim

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"
)

// Options say how scenarios are repeated.
type Options struct {
	// Seed is the seed of the first repeat. Each further repeat takes the next number.
	Seed    uint64
	Repeats int
	// Progress, if set, is told how much of the work is done, by one goroutine at a time.
	Progress func(float64)
}

// heavyRuns is how many runs of a heavy scenario share the machine.
const heavyRuns = 2

// A RunError is a run that broke an invariant or did not finish.
type RunError struct {
	Scenario, Variant string
	Seed              uint64
	Err               error
}

func (e *RunError) Error() string {
	return fmt.Sprintf("%s, variant %s, seed %d: %v", e.Scenario, e.Variant, e.Seed, e.Err)
}

func (e *RunError) Unwrap() error { return e.Err }

// A job is one run.
type job struct {
	variant  Variant
	seed     uint64
	heavy    bool
	done     chan struct{} // It is closed once measures or err is set.
	measures []Measure
	err      error
}

// Run runs every variant of every scenario, on all cores, and reports each
// scenario's figures in order as they become known. The figures and the error depend
// only on the options, and not on which run ends first.
func Run(ctx context.Context, scenarios []Scenario, opt Options, report func([]Figure) error) error {
	queue, jobsOf := listJobs(scenarios, opt)
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	startWorkers(ctx, &workers, queue, sumProgress(len(queue), opt.Progress))

	for i, s := range scenarios {
		var figures []Figure
		for k, v := range s.Variants {
			var runs [][]Measure
			for _, j := range jobsOf[i][k] {
				<-j.done
				if ctx.Err() != nil {
					return ctx.Err()
				}
				if j.err != nil {
					return &RunError{s.Name, v.Name, j.seed, j.err}
				}
				if v.Pick != nil {
					runs = append(runs, v.Pick(j.measures))
				} else {
					runs = append(runs, j.measures)
				}
			}
			figures = append(figures, summarise(s.Name, v, runs)...)
		}
		if err := report(figures); err != nil {
			return err
		}
	}
	return nil
}

// listJobs returns the jobs in the order in which to start them. It also returns them indexed
// by scenario, variant and repeat.
func listJobs(scenarios []Scenario, opt Options) (queue []*job, jobsOf [][][]*job) {
	byKey := map[string][]*job{}
	for _, s := range scenarios {
		variants := make([][]*job, len(s.Variants))
		for k, v := range slices.Backward(s.Variants) { // The last variants take longest, so they start first.
			variants[k] = byKey[v.Key]
			if v.Key != "" && variants[k] != nil {
				continue
			}
			variants[k] = make([]*job, opt.Repeats)
			for r := range variants[k] {
				variants[k][r] = &job{variant: v, seed: opt.Seed + uint64(r), heavy: s.Heavy, done: make(chan struct{})}
			}
			byKey[v.Key], queue = variants[k], append(queue, variants[k]...)
		}
		jobsOf = append(jobsOf, variants)
	}
	return queue, jobsOf
}

// startWorkers runs the jobs in order, with one worker for each core.
func startWorkers(ctx context.Context, workers *sync.WaitGroup, queue []*job, progress func(run int, done float64)) {
	next, heavy := make(chan int, len(queue)), make(chan struct{}, heavyRuns)
	for i := range queue {
		next <- i
	}
	close(next)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := range next {
				j := queue[i]
				if j.heavy {
					heavy <- struct{}{}
				}
				j.err = ctx.Err()
				if j.err == nil {
					j.measures, j.err = j.variant.Run(ctx, j.seed, func(done float64) { progress(i, done) })
					progress(i, 1)
				}
				if j.heavy {
					<-heavy
				}
				close(j.done)
			}
		})
	}
}

// sumProgress returns a function that takes the progress of each run, and reports that of all.
func sumProgress(runs int, report func(float64)) func(run int, done float64) {
	var mu sync.Mutex
	each, sum := make([]float64, runs), 0.0
	return func(run int, done float64) {
		mu.Lock()
		defer mu.Unlock()
		sum, each[run] = sum+done-each[run], done
		if report != nil {
			report(sum / float64(runs))
		}
	}
}

// worstCaseMetrics are reported as their maximum over the repeats, and not as their mean.
var worstCaseMetrics = []string{"longest_wait_s", "longest_read_s", "max_connections"}

// summarise turns the measures of a variant's repeats into figures.
func summarise(scenario string, v Variant, runs [][]Measure) []Figure {
	var figures []Figure
	for i, m := range runs[0] {
		var values []float64
		for _, run := range runs {
			if !math.IsNaN(run[i].Value) {
				values = append(values, run[i].Value)
			}
		}
		if len(values) == 0 {
			continue
		}
		f := Figure{Scenario: scenario, Variant: v.Name, Metric: m.Metric, Value: rounded(mean(values)), Repeats: len(values)}
		if slices.Contains(worstCaseMetrics, m.Metric) {
			f.Value = rounded(slices.Max(values))
		} else if len(values) > 1 {
			f.CI95 = new(rounded(confidence95(values)))
		}
		if j := slices.IndexFunc(v.Published, func(p Measure) bool { return p.Metric == m.Metric }); j >= 0 {
			f.Published = new(v.Published[j].Value)
		}
		figures = append(figures, f)
	}
	return figures
}
