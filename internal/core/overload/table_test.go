package overload

import (
	"slices"
	"testing"
	"time"
)

func TestATableDropsItsOldestAndItsExpired(t *testing.T) {
	var dropped []int
	table := NewTable[string, int](2, 10*time.Second)
	table.Dropped = func(v int) { dropped = append(dropped, v) }
	for i, key := range []string{"a", "b", "a", "c"} {
		table.Put(at(i), key, i)
	}
	table.Expire(at(12))
	if v, ok := table.Get(at(12), "c"); !ok || v != 3 || table.Len() != 1 || !slices.Equal(dropped, []int{1, 2}) {
		t.Errorf("c is %d of %d rows, and %v were dropped", v, table.Len(), dropped)
	}
}
