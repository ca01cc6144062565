package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"hither/internal/sim"
)

// simGCPercent spends memory to save time, since a run allocates much and keeps little.
const simGCPercent = 400

// An experiment is what one of sim's commands runs.
type experiment struct {
	command   string // It is the command as it is typed, without flags.
	scenarios []sim.Scenario
	repeats   int // It applies unless --repeats is given.
	draw      drawFunc
}

// run prints each scenario's figures as they become known, and returns them all.
func (f *simFlags) run(ctx context.Context, e experiment, out *output) ([]sim.Figure, error) {
	scenarios, err := f.choose(e.scenarios)
	if err != nil {
		return nil, err
	}
	if f.plot != "" {
		if err := preparePlotDir(f.plot); err != nil {
			return nil, err
		}
	}
	if !slices.ContainsFunc(scenarios, func(s sim.Scenario) bool { return s.Heavy }) {
		defer useGCPercent(simGCPercent)()
	}

	opt := sim.Options{Seed: f.seed.value, Repeats: cmp.Or(int(f.repeats.value), e.repeats)}
	figures, err := simulate(ctx, scenarios, opt, out)
	if failed, ok := errors.AsType[*sim.RunError](err); ok {
		return nil, fmt.Errorf("%w; replay it with: %s --scenario %s%s", err, e.command, failed.Scenario, f.replayFlags(failed.Seed, 1))
	}
	if err != nil || f.plot == "" {
		return figures, err
	}
	return figures, writePictures(f.plot, e.draw(figures, e.command+f.replayFlags(opt.Seed, opt.Repeats)), out)
}

// replayFlags returns the flags that decide the figures, each after a space.
func (f *simFlags) replayFlags(seed uint64, repeats int) string {
	flags := fmt.Sprintf(" --seed %d --repeats %d", seed, repeats)
	if f.quick {
		flags += " --quick"
	}
	return flags
}

// simulate runs the scenarios and prints their figures. It returns as soon as ctx ends, without
// waiting for the runs to notice, because one step among thousands of hosts can take seconds.
func simulate(ctx context.Context, scenarios []sim.Scenario, opt sim.Options, out *output) (all []sim.Figure, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	progress := newSimProgress(out)
	opt.Progress = progress.set

	type outcome struct {
		figures []sim.Figure
		err     error
	}
	outcomes := make(chan outcome, len(scenarios)+1)
	go func() {
		outcomes <- outcome{err: sim.Run(ctx, scenarios, opt, func(figures []sim.Figure) error {
			outcomes <- outcome{figures: figures}
			return nil
		})}
	}()

	for _, s := range scenarios {
		var o outcome
		hide := progress.show(s.Name)
		select {
		case o = <-outcomes:
		case <-ctx.Done():
			o.err = ctx.Err()
		}
		hide() // A bar would draw over the figures.
		if o.err != nil {
			return nil, o.err
		}
		if err := printFigures(o.figures, out); err != nil {
			return nil, err
		}
		all = append(all, o.figures...)
	}
	return all, nil
}
