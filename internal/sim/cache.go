package sim

import (
	"context"
	"fmt"
	"time"

	"hither/internal/sim/backbone"
)

// quickCacheDivisor divides the number of networks and peers in a quick run.
const quickCacheDivisor = 10

// Cache returns the scenarios of the proactive cache. One workload is the experiment of section
// III-B of Ciminiera and others, "Design and implementation of locality-aware P2P system", and
// two more are ours. Each runs with three capacities of the borders.
func Cache(quick bool) (scenarios []Scenario) {
	full := backbone.Config{Arrivals: 1, Networks: 20, Contents: 200_000, WarmUp: 6 * time.Hour, Measure: 6 * time.Hour, Quota: 10e9}
	if quick {
		full.Arrivals, full.Networks = full.Arrivals/quickCacheDivisor, full.Networks/quickCacheDivisor
		full.WarmUp, full.Measure = 3*time.Hour, 2*time.Hour
	}
	for _, workload := range []struct {
		name               string
		releases, unshared bool
	}{{"paper", false, false}, {"releases", true, false}, {"unshared", true, true}} {
		for _, percent := range []int{100, 30, 10} {
			regular := full
			regular.Border, regular.Releases, regular.Unshared = float64(percent)/100, workload.releases, workload.unshared
			closer := regular
			closer.Sorted = true
			cached := closer
			cached.Caches = 0.05
			scenarios = append(scenarios, Scenario{Name: fmt.Sprintf("%s-%d", workload.name, percent), Heavy: true, Variants: []Variant{
				{Name: "regular", Run: runBackbone(regular)}, {Name: "closer", Run: runBackbone(closer)}, {Name: "closer+cache", Run: runBackbone(cached)},
			}})
		}
	}
	return scenarios
}

func runBackbone(cfg backbone.Config) RunFunc {
	return func(ctx context.Context, seed uint64, progress func(float64)) ([]Measure, error) {
		cfg := cfg // Runs with different seeds may share this function, so each needs its own copy.
		cfg.Seed = seed
		t, err := backbone.Run(ctx, cfg, progress)
		return []Measure{
			{"download_speed", t.Speed * 8 / 1e6},
			{"border_tb", (t.UsersAcross + t.CachedAcross) / 1e12},
			{"border_per_byte", (t.UsersAcross + t.CachedAcross) / t.Users},
			{"delivered_tb", t.Users / 1e12},
			{"cache_tb", t.Cached / 1e12},
			{"cache_border_tb", t.CachedAcross / 1e12},
		}, err
	}
}
