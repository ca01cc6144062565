package flow

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTheTextbookCase(t *testing.T) {
	flows := []Flow{{Path: Path{}.Through(0, 1), Demand: 99}, {Path: Path{}.Through(0), Demand: 99}, {Path: Path{}.Through(1), Demand: 99}, {Path: Path{}.Through(1), Demand: 1}}
	new(Sharer).Share([]float64{10, 5}, flows)
	for i, want := range []float64{2, 8, 2, 1} {
		if flows[i].Got != want {
			t.Errorf("flow %d got %v, want %v", i, flows[i].Got, want)
		}
	}
}

// An allocation is max-min fair exactly if it fits, and each flow either has
// all that it wants or is the largest on some full link.
func TestAgainstTheDefinition(t *testing.T) {
	const slack = 1e-9
	rng := rand.New(rand.NewPCG(1, 1))
	var sharer Sharer
	for trial := range 2000 {
		capacity := make([]float64, 3+rng.IntN(20))
		for i := range capacity {
			capacity[i] = float64(1 + rng.IntN(10))
		}
		flows := make([]Flow, rng.IntN(60))
		for i := range flows {
			flows[i].Demand = rng.ExpFloat64() * 3
			for _, l := range rng.Perm(len(capacity))[:rng.IntN(4)] {
				flows[i].Path = flows[i].Path.Through(Link(l))
			}
		}
		sharer.Share(capacity, flows)

		used, largest := make([]float64, len(capacity)), make([]float64, len(capacity))
		for _, f := range flows {
			for _, l := range f.Path.links[:f.Path.n] {
				used[l] += f.Got
				largest[l] = max(largest[l], f.Got)
			}
		}
		for i, f := range flows {
			path := f.Path.links[:f.Path.n]
			over := slices.ContainsFunc(path, func(l Link) bool { return used[l] > capacity[l]+slack })
			held := slices.ContainsFunc(path, func(l Link) bool { return used[l] > capacity[l]-slack && f.Got > largest[l]-slack })
			if over || f.Got > f.Demand || f.Got < f.Demand && !held {
				t.Fatalf("trial %d: flow %d got %v of %v", trial, i, f.Got, f.Demand)
			}
		}
	}
}
