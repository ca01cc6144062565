package cache

import (
	"slices"
	"testing"
	"time"
)

func TestAClaimNeedsOneTrackerOrTwoKeepers(t *testing.T) {
	liar := Verdict{1, true}
	for name, c := range map[string]struct {
		answers Answers
		want    Criticality
	}{
		"one keeper":               {Answers{Keepers: []Verdict{liar, {}, {0.9, false}}}, 0},
		"one keeper exaggerates":   {Answers{Keepers: []Verdict{liar, {0.25, true}, {0.2, true}}}, 0.25},
		"one keeper has left":      {Answers{Keepers: []Verdict{{}, {0.5, true}, {0.5, true}}}, 0.5},
		"one tracker":              {Answers{Trackers: []Verdict{{0.5, true}}, Keepers: []Verdict{liar}}, 0.5},
		"a tracker and one keeper": {Answers{Trackers: []Verdict{{0.5, false}}, Keepers: []Verdict{liar}}, 0},
	} {
		if got := c.answers.agreed(); got != c.want {
			t.Errorf("%s: they agree on %v, want %v", name, got, c.want)
		}
	}
}

func TestOnlyAGrantedClaimRestoresTrustInItsSource(t *testing.T) {
	for _, granted := range []bool{false, true} {
		cfg := Defaults()
		v, c := NewView(cfg), New(cfg, 1)
		v.LearnFromIndex(0, 1, Hint{Hash{1}, 1}, Hint{film, 0.9})
		v.LearnFromIndex(0, 2, Hint{song, 0.2})
		c.Next(0, &v, anything)
		v.Resolve(Answers{Trackers: []Verdict{{1, granted}}})
		if next, _ := c.Next(0, &v, anything); (next.Hash == film) != granted {
			t.Errorf("after a claim with granted = %v, the next is for %x", granted, next.Hash)
		}
	}
}

func TestDenialsSlowTheClaimsUntilOneIsGranted(t *testing.T) {
	c := New(Defaults(), 1)
	var seconds []float64
	for _, agreed := range []Criticality{0, 0, 0, 0, 0, 0.5} {
		if c.Answered(0, Hint{film, agreed}) != (agreed > 0) {
			t.Errorf("the answer %v is misread", agreed)
		}
		seconds = append(seconds, c.ClaimPause().Seconds())
	}
	if want := []float64{2, 4, 8, 15, 15, 1}; !slices.Equal(seconds, want) {
		t.Errorf("the pauses are %v, want %v", seconds, want)
	}
	if !c.avoids(maxClaimPause, film) || c.avoids(2*maxClaimPause, film) {
		t.Error("a denied content is not avoided for just the next claim")
	}
}

func TestContentThatLeavesOrDoesNotFitIsAvoidedForAnHour(t *testing.T) {
	evicted, removed, tooLarge := Hash{1}, Hash{2}, Hash{3}
	const now = 2 * time.Hour
	c := New(Defaults(), 10, Entry{Hint: Hint{evicted, 0.2}, Size: 5}, Entry{Hint: Hint{removed, 1}, Size: 5})
	c.Admit(now, Hint{film, 1}, 5)
	c.Admit(now, Hint{tooLarge, 1}, 11)
	c.Remove(now, removed)
	for _, hash := range []Hash{evicted, removed, tooLarge} {
		if !c.avoids(now+time.Hour-1, hash) || c.avoids(now+time.Hour, hash) {
			t.Errorf("%x is not avoided for an hour", hash[0])
		}
	}
	if _, ok := c.Admit(now, Hint{film, 1}, 6); !ok || c.Held() != 6 {
		t.Errorf("after admitting its only entry again, the cache holds %d", c.Held())
	}
}

func TestACacheGivesUpOnlyAFetchThatNoPeerServes(t *testing.T) {
	c := New(Defaults(), 1)
	for fetch, want := range map[Fetch]bool{
		{Age: time.Minute}:     false,
		{Age: time.Minute + 1}: true,
		{Admitted: true, Age: time.Hour, StalledFor: maxStall}:               false,
		{Admitted: true, Age: time.Hour, StalledFor: maxStall + 1}:           true,
		{Admitted: true, Whole: true, Age: time.Hour, StalledFor: time.Hour}: false,
	} {
		if c.GivesUp(fetch) != want {
			t.Errorf("%+v: giving up is %v", fetch, !want)
		}
	}
}
