package cli

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"hither/internal/sim"
)

// maxRepeats is far past where a confidence interval stops shrinking usefully.
const maxRepeats = 100_000

// simFlags are the flags of every experiment.
type simFlags struct {
	scenarios []string
	seed      wholeNumber
	repeats   wholeNumber // With 0, the experiment chooses.
	quick     bool
	plot      string
}

func newSimFlags() *simFlags {
	return &simFlags{seed: wholeNumber{value: 1, most: math.MaxUint64}, repeats: wholeNumber{least: 1, most: maxRepeats}}
}

func (f *simFlags) register(flags *pflag.FlagSet) {
	flags.StringSliceVar(&f.scenarios, "scenario", nil, "run only the scenario with this `NAME`; repeat it, or use commas")
	flags.Var(&f.seed, "seed", "the first run's random seed; each repeat takes the next")
	flags.Var(&f.repeats, "repeats", fmt.Sprintf("how many runs to average (default 1, or %d for faults)", faultRepeats))
	flags.BoolVar(&f.quick, "quick", false, "run a smaller model, where the experiment has one")
	flags.StringVar(&f.plot, "plot", "", "draw the figures as SVG files in `DIR`")
}

// choose returns the scenarios that were asked for, in the experiment's order.
func (f *simFlags) choose(all []sim.Scenario) ([]sim.Scenario, error) {
	names := scenarioNames(all)
	wanted := map[string]bool{}
	for _, asked := range f.scenarios {
		name := strings.ToLower(strings.TrimSpace(asked))
		if !slices.Contains(names, name) {
			return nil, usageErrorf("unknown scenario %.80q; choose from %s", asked, strings.Join(names, ", "))
		}
		wanted[name] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(s sim.Scenario) bool { return len(wanted) > 0 && !wanted[s.Name] }), nil
}

func scenarioNames(scenarios []sim.Scenario) (names []string) {
	for _, s := range scenarios {
		names = append(names, s.Name)
	}
	return names
}
