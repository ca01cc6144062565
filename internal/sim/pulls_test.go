package sim

import (
	"reflect"
	"strings"
	"testing"
)

// readerLimit is how many seconds huggingface_hub waits for its next bytes.
const readerLimit = 10

func TestColdPullsTakeAboutOneCopyAndKeepReadersMoving(t *testing.T) {
	limits := map[string]struct{ site, origin, time float64 }{
		"default":        {1.10, 1.15, 1.30},
		"stagger":        {1.12, 1.15, 1.30},
		"regions":        {1.10, 1.15, 1.35},
		"uneven":         {1.10, 1.15, 1.35},
		"sites-30-26":    {1.10, 1.15, 1.40},
		"sites-20-20-20": {1.10, 1.15, 1.30},
		"holder":         {0.80, 0.05, 1.80},
		"origin-100":     {1.10, 1.15, 0.30},
		"origin-4":       {1.10, 1.15, 0.10},
		"no-ranges":      {1.15, 1.15, 2.40},
		"slow":           {1.15, 1.15, 1.30},
		"slow-uplink":    {1.15, 1.15, 1.30},
		"kill":           {1.30, 1.35, 1.55},
		"frozen":         {1.15, 1.15, 1.30},
		"cut-off":        {1.25, 1.50, 1.30},
		"corrupt":        {1.50, 2.00, 1.30},
	}
	for name, limit := range limits {
		got := simulate(t, named(Pulls(false), name), Options{Seed: 1, Repeats: 1})
		for metric, most := range map[string]float64{
			"copies_per_site": limit.site, "origin_copies": limit.origin, "time_over_direct": limit.time, "longest_read_s": readerLimit,
		} {
			if value := got.value("hither", metric); value > most {
				t.Errorf("%s: %s is %v, want at most %v", name, metric, value, most)
			}
		}
	}
}

func TestADirectPullTakesACopyForEachHost(t *testing.T) {
	got := simulate(t, named(Pulls(false), "origin-100"), Options{Seed: 1, Repeats: 1})
	const seconds = 18 * pullSize / (100e6 / 8)
	site, origin, took := got.value("direct", "copies_per_site"), got.value("direct", "origin_copies"), got.value("direct", "mean_s")
	if site != 6 || origin != 18 || took < 0.99*seconds || took > 1.02*seconds {
		t.Errorf("%v copies per site, %v from the origin, in %v s", site, origin, took)
	}
}

func TestALargeFleetPullsAboutOneCopy(t *testing.T) {
	got := simulate(t, named(Fleet(true), "origin-2600"), Options{Seed: 1, Repeats: 1})
	if zone, origin := got.value("hither", "copies_per_site"), got.value("hither", "origin_copies"); zone > 1.10 || origin < 1 || origin > 1.15 {
		t.Errorf("%v copies per zone, and %v from the origin", zone, origin)
	}
}

func TestMixedPullsFinishAndRepeat(t *testing.T) {
	run := func() figures { return simulate(t, named(Pulls(false), "mixed"), Options{Seed: 1, Repeats: 12}) }
	if first, again := run(), run(); !reflect.DeepEqual(first, again) {
		t.Errorf("%v\nand then\n%v", first, again)
	}
}

// With this seed, a member with a slow downlink gets two bad copies of one piece, each from several senders.
func TestASlowMemberFinishesAPieceThatNeedsOneSender(t *testing.T) {
	if got := simulate(t, named(Pulls(false), "mixed"), Options{Seed: 77, Repeats: 1}); got.value("hither", "longest_read_s") > 60 {
		t.Errorf("%v", got)
	}
}

func TestAMemberThatCannotFinishFailsThePull(t *testing.T) {
	p := smallPull(2)
	p.faults = append(p.faults, func(r *pullRun) {
		r.strike(r.w.Hosts[0].Freeze)
	})
	_, err := p.scenario("stuck").Variants[1].Run(t.Context(), 1, func(float64) {})
	if err == nil || !strings.Contains(err.Error(), "had not finished") {
		t.Errorf("got %v", err)
	}
}
