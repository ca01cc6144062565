package sim

import (
	"context"
	"fmt"
	"math"
	"time"

	"hither/internal/core/cluster"
	"hither/internal/sim/overlay"
)

// The paper's run has this many peers, contents and levels. The other runs have as many contents
// for each peer, and the levels that Hither ships with.
const paperPeers, paperContents, paperDepth = 100, 63, 10

// Clusters returns the experiment of section IV of Okubo and Ueda, "Peer-to-Peer contents
// delivery system considering network distance", and larger ones with churn. The paper
// gives its result only as a picture, so no figure is published.
func Clusters(quick bool) (scenarios []Scenario) {
	sizes, searches := []int{100, 300, 1000, 3000, 10_000}, 1000
	if quick {
		sizes, searches = sizes[:3], 200
	}
	config := func(peers int) overlay.ClusterConfig {
		return overlay.ClusterConfig{
			Peers: peers, Contents: peers * paperContents / paperPeers, Policy: cluster.Defaults(), Churn: true,
			Setup: 10 * time.Minute, WarmUp: 20 * time.Minute, Measure: 15 * time.Minute, Searches: searches,
		}
	}
	paper := config(paperPeers)
	paper.Policy.Metric, paper.Policy.Depth, paper.Churn = cluster.Hops, paperDepth, false
	scenarios = clusterScenarios("paper", paper)
	for _, peers := range sizes {
		scenarios = append(scenarios, clusterScenarios(fmt.Sprint("peers-", peers), config(peers))...)
	}
	return scenarios
}

var clusterModes = []cluster.Mode{cluster.ByDistance, cluster.ByTrend, cluster.Switched}

// clusterScenarios returns a scenario for each band of popularity. These scenarios and
// their variants all share one run.
func clusterScenarios(name string, cfg overlay.ClusterConfig) (scenarios []Scenario) {
	const heavyPeers = 10_000
	run := func(ctx context.Context, seed uint64, progress func(float64)) (all []Measure, err error) {
		cfg := cfg
		cfg.Seed, cfg.Underlay = seed, overlay.Model() // The model is built only here, because every command lists the scenarios.
		tally, err := overlay.RunClusters(ctx, cfg, progress)
		for band := range tally.Of {
			for _, mode := range clusterModes {
				all = append(all, clusterMeasures(&cfg, &tally, band, mode)...)
			}
		}
		return all, err
	}
	for band := range overlay.Bands {
		s := Scenario{Name: fmt.Sprint(name, "-", overlay.Band(band)), Heavy: cfg.Peers >= heavyPeers}
		for i, mode := range clusterModes {
			s.Variants = append(s.Variants, Variant{Name: mode.String(), Key: name, Run: run, Pick: func(all []Measure) []Measure {
				each := len(all) / overlay.Bands / len(clusterModes)
				return all[(band*len(clusterModes)+i)*each:][:each]
			}})
		}
		scenarios = append(scenarios, s)
	}
	return scenarios
}

// clusterMeasures returns the measures of the searches of one band in one mode.
func clusterMeasures(cfg *overlay.ClusterConfig, all *overlay.ClusterTally, band int, mode cluster.Mode) []Measure {
	t := all.Of[band][mode]
	searches, found := float64(t.Searches), float64(t.Found)
	popular, upkeep := math.NaN(), math.NaN()
	if mode == cluster.Switched {
		popular, upkeep = float64(t.Popular)/searches, float64(all.Upkeep)/float64(cfg.Peers)/cfg.Measure.Hours()
	}
	return []Measure{
		{"success", found / searches},
		{"holder_distance", t.Distance / found},
		{"nearest_distance", t.Nearest / found},
		{"messages", float64(t.Requests) / searches},
		{"judged_popular", popular},
		{"upkeep_per_hour", upkeep},
	}
}
