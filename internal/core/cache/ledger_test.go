package cache

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

var film, song = Hash{0xf1}, Hash{0x50}

func newRNG() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func near(got Criticality, want float64) bool { return math.Abs(float64(got)-want) < 1e-6 }

// demand starts the given number of users' downloads, each of which a separate host has announced.
func demand(l *Ledger, now time.Duration, hash Hash, users int) (v Verdict) {
	for i := range users {
		v = l.Record(now, Report{Intent: Progress, Hash: hash, Ticket: Ticket(i)}, Census{Leechers: i + 1})
	}
	return v
}

func TestLevelsDoNotOverlap(t *testing.T) {
	for have, want := range map[int64]Level{-1: Begun, 0: Begun, 24: Begun, 25: Quarter, 49: Quarter, 50: Half, 75: ThreeQuarters, 99: ThreeQuarters, 100: Whole} {
		if got := LevelOf(have, 100); got != want {
			t.Errorf("%d of 100 is level %d, want %d", have, got, want)
		}
	}
	if got := LevelOf(math.MaxInt64-1, math.MaxInt64); got != ThreeQuarters {
		t.Errorf("all but a byte is level %d", got)
	}
}

func TestCriticalityFollowsTheEquations(t *testing.T) {
	l, census := NewLedger(Defaults()), Census{Seeds: 2, Leechers: 5}
	var v Verdict
	for level := range Whole {
		v = l.Record(0, Report{Intent: Progress, Hash: film, Ticket: Ticket(level), Level: level}, census)
		if below := int(level)+1 < 3; below != (v.Criticality == 0) {
			t.Errorf("with %d downloads it is %v", level+1, v.Criticality)
		}
	}
	steps := []struct {
		what string
		Report
		want float64
	}{
		{"one at each level", Report{}, 4 / (2 + 2.0) / 8},
		{"an automatic one supplies and does not demand", Report{Intent: Progress, Ticket: 9, Level: Half, Automatic: true}, 4 / (2 + 2.625) / 8},
		{"one that moves on counts once", Report{Intent: Progress, Ticket: 0, Level: Quarter}, 4 / (2 + 2.875) / 8},
		{"a whole one is no demand", Report{Intent: Progress, Ticket: 3, Level: Whole}, 3 / (2 + 2.0) / 8},
		{"one leaves", Report{Intent: Leave, Ticket: 1}, 0},
	}
	for _, step := range steps {
		step.Hash = film
		v = l.Record(0, step.Report, census)
		if !near(v.Criticality, step.want) {
			t.Errorf("%s: %v, want %v", step.what, v.Criticality, step.want)
		}
	}
}

func TestSilentDownloadsTimeOut(t *testing.T) {
	cfg := Defaults()
	l := NewLedger(cfg)
	demand(l, 0, film, 4)
	demand(l, cfg.Refresh, film, 3)
	if v := l.Record(cfg.Timeout, Report{Hash: film}, Census{Leechers: 4}); l.Len() != 3 || v.Criticality != 1 {
		t.Errorf("%d downloads are left, at %v", l.Len(), v.Criticality)
	}
	if hints := l.Sample(cfg.Refresh+cfg.Timeout, newRNG(), song, nil); len(hints)+l.Len()+len(l.contents) != 0 {
		t.Errorf("left are %v, and %d downloads", hints, l.Len())
	}
}

func TestOneHostMakesNothingCritical(t *testing.T) {
	l, rng := NewLedger(Defaults()), newRNG()
	for range 100_000 {
		r := Report{Intent(rng.IntN(4)), Hash{byte(rng.IntN(50))}, Ticket(rng.IntN(1000)), Level(rng.IntN(5)), rng.IntN(4) == 0}
		if v := l.Record(0, r, Census{Leechers: 1}); v.Criticality != 0 || v.Accepted && r.Intent == Claim {
			t.Fatalf("%+v got %+v", r, v)
		}
	}
	if hints := l.Sample(0, rng, film, nil); len(hints) > 0 {
		t.Errorf("it hints at %v", hints)
	}
}

func TestAFloodNeitherHidesDemandNorCrowdsItOut(t *testing.T) {
	cfg := Defaults()
	cfg.Downloads = 200
	l := NewLedger(cfg)
	demand(l, 0, film, 3)
	for i := range 5000 {
		l.Record(0, Report{Progress, film, Ticket(100 + i), ThreeQuarters, i%2 == 0}, Census{Leechers: 4})
		l.Record(0, Report{Intent: Progress, Hash: Hash{1, byte(i), byte(i >> 8)}}, Census{})
	}
	// The liar counts as the one leecher that it is.
	if v := l.Record(0, Report{Hash: film}, Census{Leechers: 4}); !near(v.Criticality, 4/(3*0.125+0.875)/8) {
		t.Errorf("the film is at %v", v.Criticality)
	}
	if v := demand(l, 0, song, 3); v.Criticality != 1 || l.Len() > cfg.Downloads {
		t.Errorf("the song is at %v, among %d downloads", v.Criticality, l.Len())
	}
}

func TestOnlyAFewCachesFetchOneContentAtOnce(t *testing.T) {
	cfg := Defaults()
	l := NewLedger(cfg)
	demand(l, 0, film, 3)
	claimAll := func(now time.Duration, census Census) (granted []Ticket) {
		for ticket := range Ticket(1000) {
			ticket += 100 + Ticket(now)
			if l.Record(now, Report{Intent: Claim, Hash: film, Ticket: ticket}, census).Accepted {
				granted = append(granted, ticket)
			}
		}
		return granted
	}
	first := claimAll(0, Census{Leechers: 3})
	if len(first) != cfg.MaxFetchers {
		t.Fatalf("%d caches fetch at once", len(first))
	}
	l.Record(time.Second, Report{Intent: Progress, Hash: film, Ticket: first[0], Automatic: true}, Census{Leechers: 4})
	if next := claimAll(cfg.ClaimTimeout, Census{Leechers: 4}); len(next) != cfg.MaxFetchers-1 {
		t.Errorf("%d took the place of the one that never began", len(next))
	}
	if late := claimAll(3*cfg.ClaimTimeout, Census{Seeds: 3, Leechers: 4}); len(late) > 0 {
		t.Errorf("%d fetch what has more copies than downloads", len(late))
	}
}

func TestSamplesCoverWhatIsCritical(t *testing.T) {
	cfg, rng := Defaults(), newRNG()
	l := NewLedger(cfg)
	for i := range 60 {
		demand(l, 0, Hash{byte(i)}, 2+i%2)
	}
	seen := map[Hash]bool{}
	for range 100 {
		hints, distinct := l.Sample(0, rng, Hash{1}, nil), map[Hash]bool{}
		for _, h := range hints {
			seen[h.Hash], distinct[h.Hash] = true, true
			if h.Hash[0]%2 == 0 || h.Hash[0] == 1 || h.Criticality != 1 {
				t.Fatalf("it hints at %v", h)
			}
		}
		if len(distinct) != cfg.Sample {
			t.Fatalf("a sample is %v", hints)
		}
	}
	if len(seen) != 29 {
		t.Errorf("%d of 29 were drawn", len(seen))
	}
}

func TestTheLedgerMatchesARecount(t *testing.T) {
	type note struct {
		Report
		at time.Duration
	}
	cfg, rng := Defaults(), newRNG()
	l, notes, census := NewLedger(cfg), map[downloadKey]note{}, Census{Seeds: 1, Leechers: 100}
	for now := time.Duration(0); now < 100*time.Hour; now += time.Duration(rng.IntN(60)) * time.Second {
		r := Report{[]Intent{Ask, Progress, Progress, Leave}[rng.IntN(4)], Hash{byte(rng.IntN(3))}, Ticket(rng.IntN(12)), Level(rng.IntN(5)), rng.IntN(4) == 0}
		if r.Intent != Ask {
			notes[downloadKey{r.Hash, r.Ticket}] = note{r, now}
		}
		want := Tally{Providers: [...]int{Whole: census.Seeds}}
		for _, n := range notes {
			if n.Hash == r.Hash && n.Intent == Progress && n.Level < Whole && now-n.at < cfg.Timeout {
				want.Providers[n.Level]++
				if !n.Automatic {
					want.Demand++
				}
			}
		}
		if got := l.Record(now, r, census).Criticality; got != want.Criticality(cfg.Threshold) || got > 1 {
			t.Fatalf("at %v it is %v for %+v", now, got, want)
		}
		for i, c := range l.critical {
			if c.position != i+1 || c.Criticality < cfg.Floor || l.contents[c.Hash] != c {
				t.Fatalf("at %v, %+v is listed as critical", now, c)
			}
		}
	}
}

func BenchmarkReport(b *testing.B) {
	l, rng := NewLedger(Defaults()), newRNG()
	var hints []Hint
	for now := time.Duration(0); b.Loop(); now += 30 * time.Millisecond {
		n := rng.IntN(10_000)
		r := Report{Intent: Progress, Hash: Hash{byte(n), byte(n >> 8)}, Ticket: Ticket(rng.IntN(8)), Level: Level(rng.IntN(5))}
		l.Record(now, r, Census{Leechers: 8})
		hints = l.Sample(now, rng, r.Hash, hints[:0])
	}
}
