package weighted

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestNumbersComeAsOftenAsTheirWeightsSay(t *testing.T) {
	const draws = 20_000
	for name, c := range map[string]struct {
		distribution Distribution
		want         []float64
	}{
		"weights":   {New([]float64{0, 3, 0, 1}), []float64{0, 0.75, 0, 0.25}},
		"Zipf":      {Zipf(3, 1, 0), []float64{6.0 / 11, 3.0 / 11, 2.0 / 11}},
		"a plateau": {Zipf(2, 2, 2), []float64{0.64, 0.36}},
	} {
		rng, counts := rand.New(rand.NewPCG(1, 2)), make([]float64, len(c.want))
		for range draws {
			counts[c.distribution.Draw(rng)]++
		}
		for i, want := range c.want {
			if got := counts[i] / draws; math.Abs(got-want) > 0.02*want+0.005 || want == 0 && got > 0 {
				t.Errorf("%s: %d has a share of %.3f, want %.3f", name, i, got, want)
			}
		}
	}
}
