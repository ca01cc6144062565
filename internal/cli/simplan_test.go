package cli

import (
	"slices"
	"testing"

	"hither/internal/sim"
)

func TestPlanVerdict(t *testing.T) {
	both := func(metric string, regular, hither float64) []sim.Figure {
		return []sim.Figure{{Variant: "regular", Metric: metric, Value: regular}, {Variant: "hither", Metric: metric, Value: hither}}
	}
	for want, figures := range map[string][]sim.Figure{
		"With Hither, 99% of the hosts finish within 41.0 s instead of 52.5 s (11.5 s sooner),\n" +
			"the borders carry 310 GB instead of 1,200 GB (890 GB less),\n" +
			"and the rollout costs $106.19 instead of $240.00 ($133.81 saved).": slices.Concat(both("p99_s", 52.5, 41), both("border_gb", 1200.4, 309.6), both("cost", 240.004, 106.186)),
		"With Hither, 99% of the hosts finish within 3.00 s instead of 2.50 s (0.50 s later),\n" +
			"and the borders carry 0 GB as without it.": slices.Concat(both("p99_s", 2.5, 3), both("border_gb", 0, 0)),
	} {
		want += "\nThese are estimates, against a simulation of plain BitTorrent on the same hosts."
		if got := (planVerdict{figures, "$"}).String(); got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}
