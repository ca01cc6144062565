package cache

import (
	"math"
	"slices"
	"testing"
	"time"
)

func anything(Hash) bool { return true }

func TestAViewKeepsTheMostCriticalWithinItsLimits(t *testing.T) {
	cfg := Defaults()
	v, c := NewView(cfg), New(cfg, 1)
	for i := range 200 {
		v.LearnFromMate(0, Source(i), Hint{Hash{byte(i)}, 0.2 + Criticality(i*7%200)/250})
	}
	v.LearnFromMate(0, 1, Hint{film, 2}, Hint{film, Criticality(math.NaN())}, Hint{film, -1})
	if v.Len() != cfg.Hints {
		t.Fatalf("it holds %d", v.Len())
	}
	for rank := range 5 {
		if hint, _ := c.Next(0, &v, anything); !near(hint.Criticality, 0.2+float64(199-rank)/250) {
			t.Errorf("turn %d goes to %v", rank, hint.Criticality)
		}
	}
	if hint, ok := c.Next(cfg.HintLife, &v, anything); ok {
		t.Errorf("%v has outlived its time", hint)
	}
}

func TestALyingSourceGetsOnlyItsShareOfAViewAndEveryOtherClaim(t *testing.T) {
	cfg := Defaults()
	v, c := NewView(cfg), New(cfg, 1)
	const honest, liar = 1, 2
	v.LearnFromIndex(0, honest, Hint{film, 0.3}, Hint{song, 0.2})
	var turns []Hash
	for turn := range 4 {
		for i := range 100 {
			v.LearnFromMate(0, liar, Hint{Hash{1, byte(turn), byte(i)}, 1}, Hint{film, 0}, Hint{song, 0})
		}
		if v.Len() > cfg.Sample+2 {
			t.Fatalf("it holds %d", v.Len())
		}
		if told := v.Gossip(0, newRNG(), nil); slices.ContainsFunc(told, func(h Hint) bool { return h.Hash[0] == 1 }) || len(told) == 0 {
			t.Errorf("it gossips %v", told)
		}
		hint, _ := c.Next(0, &v, anything)
		turns = append(turns, hint.Hash)
		if hint.Hash[0] != 1 {
			v.Resolve(Answers{Trackers: []Verdict{{hint.Criticality, true}}})
		}
	}
	if turns[1] != film || turns[3] != song {
		t.Errorf("the turns went to %x", turns)
	}
}

func TestNextPassesOverWhatIsHeldAvoidedOrNotAllowed(t *testing.T) {
	cfg := Defaults()
	v, c := NewView(cfg), New(cfg, 10, Entry{Hint: Hint{Hash: Hash{1}}})
	c.avoid(Hash{2}, time.Minute)
	for now, want := range map[time.Duration]Hash{0: film, time.Minute: {2}} {
		v = NewView(cfg)
		v.LearnFromIndex(now, 0, Hint{Hash{1}, 1}, Hint{Hash{2}, 0.9}, Hint{Hash{3}, 0.8}, Hint{film, 0.5})
		if hint, _ := c.Next(now, &v, func(h Hash) bool { return h != Hash{3} }); hint.Hash != want {
			t.Errorf("at %v it takes %x, want %x", now, hint.Hash, want)
		}
	}
	for i := range 2 * cfg.MaxAvoided {
		c.avoid(Hash{9, byte(i), byte(i >> 8)}, time.Second)
	}
	if len(c.avoided) != cfg.MaxAvoided || c.avoided[0].hash != (Hash{2}) {
		t.Errorf("it avoids %d, first %x", len(c.avoided), c.avoided[0].hash)
	}
}

func TestEvictionSparesTheNewTheUsedAndTheWorthier(t *testing.T) {
	cfg := Defaults()
	c := New(cfg, 100)
	admit := func(now time.Duration, name byte, criticality Criticality, size int64, want bool, victims ...Hash) {
		t.Helper()
		if evicted, ok := c.Admit(now, Hint{Hash{name}, criticality}, size); ok != want || !slices.Equal(evicted, victims) || c.Held() > 100 {
			t.Fatalf("%c: admitted %v for %x, and holds %d", name, ok, evicted, c.Held())
		}
	}
	admit(0, 'x', 1, 101, false)
	admit(0, 'a', 0.5, 40, true)
	admit(0, 'b', 0.6, 40, true)
	admit(0, 'c', 1, 40, false)             // Both entries are too new to evict.
	admit(cfg.MinStay, 'c', 0.3, 40, false) // Both entries are worth more.
	admit(cfg.MinStay, 'c', 0.5, 70, false) // To evict a would not free enough.
	c.Served(2*cfg.HalfLife, Hash{'a'})
	admit(2*cfg.HalfLife, 'c', 0.3, 40, true, Hash{'b'})

	smaller := New(cfg, 50, c.Entries()...)
	if evicted := smaller.Trim(2 * cfg.HalfLife); !slices.Equal(evicted, []Hash{{'c'}}) || smaller.Held() != 40 {
		t.Errorf("a smaller quota evicts %x", evicted)
	}
}

func TestReportsFollowEachNewLevelAndNeverTimeOut(t *testing.T) {
	cfg, rng := Defaults(), newRNG()
	var s Schedule
	var sent []time.Duration
	for now := time.Duration(0); now < 4*time.Hour; now += 100 * time.Millisecond {
		if s.Due(now, rng, cfg, Level(now/time.Hour)) {
			sent = append(sent, now)
		}
	}
	for change := time.Duration(0); change < 4*time.Hour; change += time.Hour {
		if i, _ := slices.BinarySearch(sent, change); sent[i]-change > maxReportDelay {
			t.Errorf("the new level at %v was reported at %v", change, sent[i])
		}
	}
	for i := 1; i < len(sent); i++ {
		if pause := sent[i] - sent[i-1]; 2*pause >= cfg.Timeout {
			t.Errorf("after a pause of %v, one lost report would end the download", pause)
		}
	}
	if len(sent) > 60 {
		t.Errorf("%d reports in four hours", len(sent))
	}
}
