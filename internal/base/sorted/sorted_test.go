package sorted

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
)

func record(key uint64) []byte {
	return append(binary.BigEndian.AppendUint64(nil, key>>4), byte(key&15), byte(key))
}

// The list grows to three levels, churns, and empties, beside a sorted slice.
func TestAgainstASlice(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	list, naive := New(10, 9), []uint64(nil)
	step := func(key uint64) {
		i, there := slices.BinarySearch(naive, key)
		if found := list.Find(record(key)); there != (found != nil) || there && !bytes.Equal(found, record(key)) {
			t.Fatalf("key %d: found %v, want it %v", key, found, there)
		}
		if there {
			list.Delete(record(key))
			naive = slices.Delete(naive, i, i+1)
		} else {
			list.Insert(record(key))
			naive = slices.Insert(naive, i, key)
		}
		prefix := rng.Uint64N(1 << 13)
		if want, _ := slices.BinarySearch(naive, prefix<<4); list.Rank(prefix) != want || list.Len() != len(naive) {
			t.Fatalf("%d of %d records are below %d, want %d of %d", list.Rank(prefix), list.Len(), prefix, want, len(naive))
		}
		if len(naive) > 0 {
			if rank := rng.IntN(len(naive)); !bytes.Equal(list.At(rank), record(naive[rank])) {
				t.Fatalf("rank %d is %v, want key %d", rank, list.At(rank), naive[rank])
			}
		}
	}
	for range 2 {
		for range 50_000 {
			step(rng.Uint64N(1 << 17))
		}
		if list.root.children[0].fork == nil {
			t.Fatal("the tree is too shallow for this test")
		}
		for len(naive) > 25_000 { // Whole branches are deleted, from the front.
			step(naive[0])
		}
		for range 5000 {
			step(rng.Uint64N(1 << 15))
		}
		for len(naive) > 0 {
			step(naive[rng.IntN(len(naive))])
		}
	}
}
