package bitset

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestAgainstAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s, other Set
		want := map[int]bool{}
		for _, i := range rapid.SliceOf(rapid.IntRange(0, 200)).Draw(t, "members") {
			if s.Has(i) != want[i] {
				t.Fatalf("Has(%d) = %v", i, s.Has(i))
			}
			if want[i] {
				s.Remove(i)
				delete(want, i)
			} else {
				s.Add(i)
				want[i] = true
			}
		}
		if s.Count() != len(want) || s.Has(-1) {
			t.Fatalf("Count = %d, want %d", s.Count(), len(want))
		}
		for _, i := range rapid.SliceOf(rapid.IntRange(0, 300)).Draw(t, "without") {
			other.Add(i)
			delete(want, i)
		}
		if got := slices.Collect(s.Without(other)); !slices.Equal(got, slices.Sorted(maps.Keys(want))) {
			t.Fatalf("Without = %v, want %v", got, want)
		}
	})
}

func TestFull(t *testing.T) {
	for _, n := range []int{0, 1, 63, 64, 65, 128} {
		if s := Full(n); s.Count() != n || s.Has(n) {
			t.Errorf("Full(%d) = %x", n, s)
		}
	}
}
