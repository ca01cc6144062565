package trackers

import (
	"slices"
	"testing"
	"time"
)

func TestARefusedPauseIsNotSentAgain(t *testing.T) {
	for _, private := range []bool{false, true} {
		for _, pause := range []string{"", Never.String()} {
			play(t, private, 2, `
				0s  partial      -> a:started
				0s  answers a 1m
				60s tick         -> a:paused
				60s refuses a `+pause+`
				62s tick         -> a
				62s answers a 1m
				3m  tick         -> a`)
		}
	}
}

func TestAnUnansweredPauseIsRetriedWithoutTheEvent(t *testing.T) {
	play(t, true, 2, `
		0s  partial      -> a:started
		0s  answers a 1m
		60s tick         -> a:paused
		75s fails a
		77s tick         -> a
		77s answers a 1m
		3m  tick         -> a:paused`)
}

func TestARefusedCompletionIsOfferedOnceMoreAndThenLeftOut(t *testing.T) {
	for _, private := range []bool{false, true} {
		play(t, private, 2, `
			0s  tick         -> a:started
			0s  answers a 1m
			1s  completed    -> a:completed
			1s  refuses a
			3s  tick         -> a:completed
			3s  refuses a
			5s  tick         -> a
			5s  answers a 1m
			64s tick
			65s tick         -> a:completed
			65s refuses a
			67s tick         -> a:completed
			67s refuses a
			69s tick         -> a
			69s answers a 1m
			3m  tick         -> a
			3m  answers a 1m
			3m  stop         -> a:stopped`)
	}
}

func TestARefusedStartAlternatesWithAPlainAnnounce(t *testing.T) {
	play(t, false, 1, `
		0s  tick      -> a:started
		0s  refuses a
		2s  tick      -> a:started
		2s  refuses a
		6s  tick      -> a
		6s  refuses a
		20s tick      -> a:started
		20s refuses a
		40s tick      -> a:started
		40s refuses a
		70s tick      -> a
		70s answers a
		71s completed -> a:completed`)
}

func TestATrackerThatHasForgottenUsHearsANewStart(t *testing.T) {
	play(t, true, 1, `
		0s  tick         -> a:started
		0s  answers a 1m
		60s tick         -> a
		60s refuses a
		62s tick         -> a
		62s refuses a
		66s tick         -> a:started
		66s answers a 1m
		3m  tick         -> a`)
}

func TestOnlyAFinishedDownloadWaitsForTheAnswerToItsStart(t *testing.T) {
	later := epoch.Add(time.Minute)
	for name, tc := range map[string]struct {
		history func(*Schedule)
		want    []ID
	}{
		"finished":   {func(s *Schedule) { s.Due(epoch); s.Completed() }, []ID{0}},
		"unfinished": {func(s *Schedule) { s.Due(epoch) }, nil},
		"a seed":     {func(s *Schedule) { s.Completed(); s.Due(epoch) }, nil},
		"the first tracker is down": {func(s *Schedule) {
			s.Due(epoch)
			s.Failed(epoch, 0, Failure{})
			s.Due(later)
			s.Completed()
		}, []ID{1}},
		"the second tracker answered": {func(s *Schedule) {
			s.Due(epoch)
			s.Due(later)
			s.Answered(later, 1, 0, 0)
			s.Completed()
		}, nil},
	} {
		s := New([]int{0, 1}, false, seeded(1))
		tc.history(s)
		if !slices.Equal(s.LateStarts(), tc.want) {
			t.Errorf("%s: waits for %v, want %v", name, s.LateStarts(), tc.want)
		}
	}
}
