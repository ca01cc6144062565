package overload

import (
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	epoch  = time.Unix(1_700_000_000, 0)
	policy = Policy{HighRate: 10, LowRate: 5, HighWait: time.Second, LowWait: time.Second / 2, Window: 5 * time.Second, Hold: 3 * time.Second}
)

func at(seconds int) time.Time { return epoch.Add(time.Duration(seconds) * time.Second) }

// Each case has a reading for every second, and a mark for each reading: # while the server is
// overloaded, and - while it is not.
func TestTheDetector(t *testing.T) {
	rates := func(rates ...float64) (readings []Reading) {
		for _, rate := range rates {
			readings = append(readings, Reading{Rate: rate})
		}
		return readings
	}
	slow, quick := Reading{Rate: 1, Timed: 3, Wait: 2 * time.Second}, Reading{Rate: 1, Timed: 1, Wait: time.Millisecond}
	for name, c := range map[string]struct {
		readings []Reading
		want     string
	}{
		"a crowd comes and goes":        {rates(10, 11, 4, 4, 4, 4, 9), "-####--"},
		"between the thresholds":        {rates(9, 11, 9, 11, 6, 5, 6, 5), "-#######"},
		"a lull starts the hold again":  {rates(11, 0, 0, 0, 6, 0, 0, 0, 0), "########-"},
		"one slow answer":               {[]Reading{{Rate: 1, Timed: 1, Wait: time.Minute}}, "-"},
		"the cache answers everything":  {slices.Concat([]Reading{slow}, rates(1, 1, 1, 1, 1)), "######"},
		"the server recovers":           {slices.Concat([]Reading{slow, quick}, rates(1, 1, 1)), "####-"},
		"no one asks the server at all": {slices.Concat([]Reading{slow}, rates(0, 0, 0, 0)), "####-"},
	} {
		var detector Detector
		var got strings.Builder
		for i, r := range c.readings {
			was := detector.Overloaded
			if reason := detector.Update(at(i), policy, r); (reason != "") != (detector.Overloaded != was) {
				t.Errorf("%s: second %d has the reason %q", name, i, reason)
			}
			got.WriteString(map[bool]string{false: "-", true: "#"}[detector.Overloaded])
		}
		if got.String() != c.want {
			t.Errorf("%s: got %s, want %s", name, &got, c.want)
		}
	}
}
