// Package sim defines the experiments. It says what is simulated, what is measured, and
// how runs are repeated. Packages world, overlay and backbone do the simulating.
package sim

import "context"

// A Scenario is one setting, in which several variants of the client are compared.
type Scenario struct {
	Name     string
	Variants []Variant
	// Heavy says that one run needs so much memory that only few may run at once.
	Heavy bool
}

// A Variant is one client in one scenario.
type Variant struct {
	Name string
	// Variants with the same Key, in any scenario, are simulated only once. It may be empty.
	Key string
	Run RunFunc
	// Pick, if set, selects this variant's measures from those of a run that it shares by its Key.
	Pick func([]Measure) []Measure
	// Published holds the figures that a paper gives for this variant.
	Published []Measure
}

// A RunFunc simulates once. It tells progress how far it is, from 0 to 1.
type RunFunc func(ctx context.Context, seed uint64, progress func(float64)) ([]Measure, error)

// A Measure is one number from one run. Its value is NaN if that run has none to give.
type Measure struct {
	Metric string
	Value  float64
}

// A Figure is the mean of a measure, or its worst case, over the repeats.
type Figure struct {
	Scenario string  `json:"scenario"`
	Variant  string  `json:"variant"`
	Metric   string  `json:"metric"`
	Value    float64 `json:"value"`
	// CI95 is half the width of the 95% confidence interval. It is nil for a single run.
	CI95      *float64 `json:"ci95,omitempty"`
	Repeats   int      `json:"repeats"`
	Published *float64 `json:"published,omitempty"`
}
