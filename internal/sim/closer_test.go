package sim

import "testing"

func TestOnlyASortedIndexReachesTheIdeal(t *testing.T) {
	got := simulate(t, named(Closer(true), "providers-1000"), Options{Seed: 1, Repeats: 1})
	share := func(variant string) float64 { return got.value(variant, "inside_share") }
	if share("sorted") != share("ideal") || share("sample-50") > 0.8*share("ideal") || share("random") > 0.1*share("sample-50") {
		t.Error(got)
	}
}
