package trackers

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var epoch = time.Unix(1e9, 0)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// play runs a transcript. Each line is a time, what happens then, and after the
// arrow what is due. Trackers are a, b, c and so on, each in a tier of its own.
func play(t *testing.T, private bool, trackers int, transcript string) {
	t.Helper()
	tiers := make([]int, trackers)
	for i := range tiers {
		tiers[i] = i
	}
	s := New(tiers, private, seeded(1))
	duration := func(words []string, i int) time.Duration {
		if i >= len(words) {
			return 0
		}
		d, err := time.ParseDuration(words[i])
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	for line := range strings.Lines(strings.TrimSpace(transcript)) {
		input, want, _ := strings.Cut(line, "->")
		words := strings.Fields(input)
		now := epoch.Add(duration(words, 0))
		var got []string
		switch words[1] {
		case "answers":
			if s.Answered(now, ID(words[2][0]-'a'), duration(words, 3), duration(words, 4)) {
				got = append(got, "switch")
			}
		case "fails", "refuses":
			s.Failed(now, ID(words[2][0]-'a'), Failure{Refused: words[1] == "refuses", RetryIn: duration(words, 3)})
		case "partial":
			s.SetPartial(true)
		case "starved":
			s.Starved(now)
		case "moved":
			s.Moved()
		case "completed":
			s.Completed()
		case "stop":
			s.Stop()
		}
		asks, _ := s.Due(now)
		for _, ask := range asks {
			event := [...]string{None: "", Started: ":started", Completed: ":completed", Stopped: ":stopped", Paused: ":paused"}[ask.Event]
			got = append(got, fmt.Sprintf("%c%s", 'a'+ask.Tracker, event))
		}
		if !slices.Equal(got, strings.Fields(want)) {
			t.Fatalf("%s\ngot %q", strings.TrimSpace(line), got)
		}
	}
}

func TestLifeOfADownload(t *testing.T) {
	play(t, false, 2, `
		0s  tick             -> a:started
		0s  answers a 60s 30s
		59s tick
		60s tick             -> a
		60s answers a 60s 30s
		61s completed        -> a:completed
		61s stop
		61s answers a        -> a:stopped
		61s answers a
		9h  tick`)
}

func TestSeedNeverCompletes(t *testing.T) {
	play(t, false, 1, `
		0s completed -> a:started
		0s answers a
		1s stop      -> a:stopped`)
}

func TestCompletionDuringStart(t *testing.T) {
	play(t, false, 1, `
		0s tick      -> a:started
		1s completed
		2s answers a -> a:completed
		2s fails a
		4s tick      -> a:completed
		4s stop
		4s fails a   -> a:stopped
		4s fails a`)
}

func TestBackOff(t *testing.T) {
	play(t, false, 1, `
		0s    tick       -> a:started
		0s    fails a
		0.9s  starved
		1.5s  tick       -> a:started
		1.5s  fails a
		3.4s  tick
		4.5s  tick       -> a:started
		5s    fails a 1m
		64s   tick
		65s   tick       -> a:started
		65s   fails a
		65s   stop`)
}

func TestATrackerThatSaysNeverIsLeftAlone(t *testing.T) {
	for _, private := range []bool{false, true} {
		play(t, private, 2, `
			0s    tick       -> a:started
			0s    answers a 1m
			1m    tick       -> a
			1m    fails a `+Never.String()+` -> b:started
			1m    fails b
			900h  tick       -> b:started
			900h  fails b
			900h  stop`)
	}
}

func TestFallThroughAndReturn(t *testing.T) {
	play(t, false, 3, `
		0s tick           -> a:started
		0s fails a        -> b:started
		0s answers b 10s
		2s tick           -> a:started
		2s answers a 1m
		20s tick
		21s completed     -> a:completed b:completed
		21s answers a
		21s answers b
		22s stop          -> a:stopped b:stopped`)
}

func TestPatienceShrinks(t *testing.T) {
	play(t, false, 5, `
		0s    tick -> a:started
		2.9s  tick
		3s    tick -> b:started
		4.5s  tick -> c:started
		5.25s tick -> d:started
		5.7s  tick
		5.75s tick -> e:started`)
}

func TestStarvedBacksOff(t *testing.T) {
	play(t, false, 1, `
		0s  tick      -> a:started
		0s  answers a
		1s  starved
		3s  tick      -> a
		3s  answers a
		8s  starved
		9s  starved   -> a
		9s  answers a
		20s starved
		21s tick      -> a
		21s answers a
		9m  tick`)
}

func TestStarvedWidensButKeepsMinInterval(t *testing.T) {
	play(t, false, 3, `
		0s  tick              -> a:started
		0s  answers a 30m 1m
		1s  starved
		3s  starved           -> b:started
		3s  answers b 30m 15m
		59s tick
		60s tick              -> a`)
}

func TestAMoveIsToldOnceAndKeepsMinInterval(t *testing.T) {
	play(t, false, 2, `
		0s  tick              -> a:started
		1s  moved             ->
		2s  answers a 600s 30s ->
		31s tick              ->
		32s tick              -> a
		32s answers a 600s 30s ->
		99s tick              ->
	`)
}

func TestIntervalsAreClamped(t *testing.T) {
	play(t, false, 1, `
		0s     tick              -> a:started
		0s     answers a 1ms
		4s     tick
		5s     tick              -> a
		5s     answers a 99h 99h
		2h5s   tick              -> a
		2h5s   answers a 10s 1m
		2h1m   tick
		2h1m5s tick              -> a`)
}

func TestPrivateUsesOneAtATime(t *testing.T) {
	play(t, true, 3, `
		0s   tick            -> a:started
		10s  starved
		15s  fails a         -> b:started
		30s  fails b         -> c:started
		30s  answers c 1m 1m
		40s  starved
		90s  tick            -> c
		90s  fails c         -> a:started
		90s  answers a       -> switch
		100s stop            -> a:stopped`)
}

func TestTierIsShuffledAndPromoted(t *testing.T) {
	firsts := map[ID]bool{}
	for seed := range uint64(30) {
		s := New([]int{0, 0, 0, 1}, false, seeded(seed))
		first, _ := s.Due(epoch)
		firsts[first[0].Tracker] = true
		s.Failed(epoch, first[0].Tracker, Failure{})
		second, _ := s.Due(epoch)
		s.Answered(epoch, second[0].Tracker, time.Minute, 0)
		later, _ := s.Due(epoch.Add(time.Minute))
		if want := []Ask{{second[0].Tracker, None}}; !slices.Equal(later, want) {
			t.Fatalf("seed %d: asked %v, want %v", seed, later, want)
		}
	}
	if len(firsts) != 3 || firsts[3] {
		t.Errorf("asked first: %v", firsts)
	}
}

// TestInvariants lets trackers answer, fail and delay at random.
func TestInvariants(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		private := rapid.Bool().Draw(t, "private")
		s := New(rapid.SliceOfN(rapid.IntRange(0, 2), 1, 5).Draw(t, "tiers"), private, seeded(rapid.Uint64().Draw(t, "seed")))
		now := epoch
		var flying []Ask
		started, completed, failed := map[ID]bool{}, map[ID]bool{}, map[ID]bool{}
		due := func() (wake time.Time) {
			asks, wake := s.Due(now)
			for _, ask := range asks {
				switch {
				case slices.ContainsFunc(flying, func(f Ask) bool { return f.Tracker == ask.Tracker }):
					t.Fatalf("%v while one is in flight", ask)
				case ask.Event != Started && !started[ask.Tracker] && (ask.Event != None || !failed[ask.Tracker]):
					t.Fatalf("%v before a start", ask)
				case ask.Event == Completed && completed[ask.Tracker]:
					t.Fatalf("%v for the second time", ask)
				}
				flying = append(flying, ask)
			}
			return wake
		}
		land := func(t *rapid.T) {
			if len(flying) == 0 {
				t.Skip("nothing in flight")
			}
			i := rapid.IntRange(0, len(flying)-1).Draw(t, "which")
			ask := flying[i]
			flying = slices.Delete(flying, i, i+1)
			if rapid.Bool().Draw(t, "fails") {
				s.Failed(now, ask.Tracker, Failure{Refused: rapid.Bool().Draw(t, "refused")})
				failed[ask.Tracker] = true
				return
			}
			s.Answered(now, ask.Tracker, time.Duration(rapid.Int64().Draw(t, "interval")), time.Duration(rapid.Int64().Draw(t, "min")))
			started[ask.Tracker] = ask.Event != Stopped
			completed[ask.Tracker] = completed[ask.Tracker] || ask.Event == Completed
		}
		t.Repeat(map[string]func(*rapid.T){
			"land": land,
			"wait": func(t *rapid.T) {
				now = now.Add(time.Duration(rapid.IntRange(1, 600).Draw(t, "seconds")) * time.Second)
			},
			"starve":   func(*rapid.T) { s.Starved(now) },
			"partial":  func(t *rapid.T) { s.SetPartial(rapid.Bool().Draw(t, "partial")) },
			"complete": func(*rapid.T) { s.Completed() },
			"": func(t *rapid.T) {
				switch wake := due(); {
				case wake.IsZero() && len(flying) == 0:
					t.Fatal("it waits for nothing")
				case !wake.IsZero() && (!wake.After(now) || wake.Sub(now) > maxInterval):
					t.Fatalf("it wakes in %v", wake.Sub(now))
				case private && len(flying) > 1:
					t.Fatalf("a private torrent asks %v", flying)
				}
			},
		})
		s.Stop()
		due()
		for n := 0; len(flying) > 0; n++ {
			if n > 3*len(s.order) {
				t.Fatal("stopping does not end")
			}
			land(t)
			due()
		}
	})
}
