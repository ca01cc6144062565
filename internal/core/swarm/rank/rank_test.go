package rank

import (
	"slices"
	"testing"

	"hither/internal/core/place"
)

func TestEveryPieceHasOneImporterForEachBorder(t *testing.T) {
	var keys []Key
	for i, site := range []string{"aws/eu/a", "aws/eu/a", "aws/eu/a", "aws/eu/b", "aws/us/a", "aws/us/a"} {
		at, _ := place.Parse(site)
		keys = append(keys, NewKey(at, [20]byte{byte(i)}))
	}
	imported := make([]int, len(keys))
	for piece := range 1200 {
		var first []int
		for i, key := range keys {
			if !slices.ContainsFunc(keys, func(other Key) bool { return other.Before(&key, piece) }) {
				first = append(first, i)
			}
		}
		if len(first) != 1 {
			t.Fatalf("piece %d has the importers %v", piece, first)
		}
		imported[first[0]]++
	}
	// The pieces are halved between the areas, then between the PoPs, and then shared among the hosts.
	for i, want := range []int{100, 100, 100, 300, 300, 300} {
		if imported[i] < want*3/4 || imported[i] > want*5/4 {
			t.Errorf("shares %v", imported)
		}
	}
}

func TestTheRankHashIsFixed(t *testing.T) {
	// These are the first output of SplitMix64 from 0, and FNV-1a of "a".
	if weight(0, 0) != 0xe220a8397b1dcdaf || NewKey(place.Place{Area: "a"}, [20]byte{}).hashes[1] != 0xaf63dc4c8601ec8c {
		t.Error("peers of different versions would disagree on whose turn it is")
	}
}
