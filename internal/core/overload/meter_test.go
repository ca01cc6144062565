package overload

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTheMeterAgreesWithARecount(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, now := NewMeter(epoch, policy.Window), epoch
		var times []time.Time
		for _, step := range rapid.SliceOf(rapid.IntRange(0, 7000)).Draw(t, "steps") {
			now = now.Add(time.Duration(step) * time.Millisecond)
			m.Add(now, Tally{Queries: 1})
			times = append(times, now)
			end, want := now.Truncate(policy.Window/windowSlices), 0.0
			for _, when := range times {
				if when.Before(end) && !when.Before(end.Add(-policy.Window)) {
					want++
				}
			}
			if got := m.Read(now).Rate; got != want/policy.Window.Seconds() {
				t.Fatalf("the rate is %v, with %v in the window", got, want)
			}
		}
	})
}
