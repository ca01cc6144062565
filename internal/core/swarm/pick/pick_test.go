package pick

import (
	"math/rand/v2"
	"slices"
	"testing"

	"hither/internal/base/bitset"
)

func TestBucketsAgainstARecount(t *testing.T) {
	const n = 200
	rng := rand.New(rand.NewPCG(1, 2))
	p := New(n)
	var near, far [n]int
	var open [n]bool
	rarity := func(i int) int {
		if near[i] > 0 {
			return 1000 + min(near[i], maxHolders)
		}
		return min(far[i], maxHolders)
	}
	for step := range 40_000 {
		i, counts, isNear := rng.IntN(1+rng.IntN(n)), &far, rng.IntN(3) == 0
		if isNear {
			counts = &near
		}
		switch op := rng.IntN(10); {
		case op < 2 && open[i]:
			p.Close(i)
			open[i] = false
		case op < 2:
			p.Open(i)
			open[i] = true
		case op < 5 && counts[i] > 0:
			p.Count(i, isNear, -1)
			counts[i]--
		case op > 5:
			p.Count(i, isNear, +1)
			counts[i]++
		}
		if step%100 != 0 {
			continue
		}
		has, hidden := bitset.New(n), bitset.New(n)
		var want []int
		for i := range n {
			if rng.IntN(4) == 0 {
				hidden.Add(i)
			}
			if rng.IntN(2) == 0 {
				has.Add(i)
			}
			if open[i] && has.Has(i) && !hidden.Has(i) {
				want = append(want, i)
			}
		}
		got := slices.Collect(p.Rarest(has, hidden, rng))
		if !slices.IsSortedFunc(got, func(a, b int) int { return rarity(a) - rarity(b) }) {
			t.Fatalf("step %d: %v is not rarest first", step, got)
		}
		slices.Sort(got)
		if !slices.Equal(got, want) {
			t.Fatalf("step %d: got %v, want %v", step, got, want)
		}
	}
}

func TestAnyEquallyRarePieceCanComeFirst(t *testing.T) {
	const n = 130
	rng := rand.New(rand.NewPCG(3, 4))
	p := New(n)
	for i := range n {
		p.Open(i)
	}
	first := bitset.New(n)
	for range 5000 {
		for i := range p.Rarest(bitset.Full(n), bitset.New(n), rng) {
			first.Add(i)
			break
		}
	}
	if first.Count() != n {
		t.Errorf("only %d of %d pieces ever came first", first.Count(), n)
	}
}
