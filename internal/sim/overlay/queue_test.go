package overlay

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestTheQueueAgainstASortedList(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var q queue
	var want []time.Duration
	for range 5000 {
		if len(want) == 0 || rng.IntN(100) < 55 {
			at := time.Duration(rng.IntN(300))
			q.push(event{at: at})
			i, _ := slices.BinarySearch(want, at)
			want = slices.Insert(want, i, at)
			continue
		}
		if got := q.pop().at; got != want[0] {
			t.Fatalf("got the event at %d, want that at %d", got, want[0])
		}
		want = want[1:]
	}
}
