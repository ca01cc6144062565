package rate

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func near(got, want float64) bool { return math.Abs(got-want) <= want/10 }

func TestAMeterFollowsASteadyRateAndFallsWhenIdle(t *testing.T) {
	var m Meter
	var now time.Duration
	for ; now < 10*time.Second; now += 10 * time.Millisecond {
		m.Add(now, 1000)
	}
	before := m
	if got := m.Peek(now); !near(got, 100_000) {
		t.Errorf("the rate is %v, want 100000", got)
	}
	if got := m.Peek(now + time.Minute); got != 0 || m != before {
		t.Errorf("a minute later the rate is %v, and looking changed %+v to %+v", got, before, m)
	}
}

func TestAGaugeCountsOnlyBusyTime(t *testing.T) {
	var g Gauge
	if g.Rate() != assumedRate {
		t.Errorf("before any block the rate is %v", g.Rate())
	}
	for minute := range time.Duration(200) {
		g.Add(minute*time.Minute, +1, 0)
		g.Add(minute*time.Minute+time.Second/10, -1, 1<<20)
	}
	if !near(g.Rate(), 10<<20) || g.Outstanding() != 0 {
		t.Errorf("the rate is %v, with %d blocks outstanding", g.Rate(), g.Outstanding())
	}
}

func TestAnOutlierDragsTheAverageButNotTheMedian(t *testing.T) {
	var average Average
	var median Median
	for _, sample := range []time.Duration{time.Second, time.Second, time.Hour} {
		average.Add(sample)
		median.Add(sample)
	}
	if got := average.Times(1, 0, time.Minute); got != time.Minute || time.Duration(median) > 2*time.Second {
		t.Errorf("the bounded average is %v, and the median %v", got, time.Duration(median))
	}
}

func TestALimitIsOpenOnlyWhileBothItsRatesAre(t *testing.T) {
	l := NewLimit(0, 1000)
	expect := func(open bool, when string) {
		t.Helper()
		if l.Open() != open {
			t.Fatalf("%s, open is %v", when, l.Open())
		}
	}
	l.Refill(time.Hour)
	expect(true, "with savings")
	l.Spend(1000)
	expect(false, "after more than a burst")
	l.Refill(time.Hour + time.Second)
	expect(true, "once the debt is repaid")
	l.SetCredit(Credit{Limited: true, Bytes: 10})
	l.Spend(10)
	expect(false, "without shared credit")
	if first, second := l.TakeSpent(), l.TakeSpent(); first != 10 || second != 0 {
		t.Errorf("it spent %d and then %d", first, second)
	}
}

func TestAFairVisitReachesAllAndMayStartAnywhere(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	visits, firsts := make([]int, 3), map[*int]bool{}
	for range 30 {
		var order []*int
		VisitFairly(rng, []*int{&visits[0], &visits[1], &visits[2]}, func(n *int) { *n++; order = append(order, n) })
		firsts[order[0]] = true
	}
	if !slices.Equal(visits, []int{30, 30, 30}) || len(firsts) != 3 {
		t.Errorf("the visits are %v, and %d peers ever came first", visits, len(firsts))
	}
}
