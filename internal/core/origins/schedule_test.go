package origins

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"hither/internal/core/swarm/blame"
)

var errStale = errors.New("stale")

func newSchedule(origins int) *Schedule {
	describe := func(piece int) BadPiece { return BadPiece{Span{piece, piece + 1}, errStale} }
	return New(0, Config{Origins: origins, Pieces: 2, Describe: describe}, rand.New(rand.NewPCG(1, 2)))
}

// nextAction lets time pass until the schedule wants something done.
func nextAction(t *testing.T, s *Schedule, now time.Duration, search Search) (Action, time.Duration) {
	t.Helper()
	for {
		actions, next := s.Due(now, search)
		if len(actions) > 0 {
			return actions[0], now
		}
		if next == Never {
			t.Fatal("nothing will ever be due")
		}
		now = next
	}
}

func TestOriginsWaitForTheSearchForMates(t *testing.T) {
	for search, want := range map[Search]time.Duration{SearchOver: 0, AwaitingDiscovery: searchWait, AwaitingTracker: trackerWait} {
		if _, at := nextAction(t, newSchedule(1), 0, search); at != want {
			t.Errorf("in search state %d the origin joins at %v, want %v", search, at, want)
		}
	}
}

func TestAnOriginOnStandbyReplacesOneThatFails(t *testing.T) {
	s := newSchedule(maxActive + 1)
	if actions, next := s.Due(0, SearchOver); len(actions) != maxActive || next != Never {
		t.Fatalf("%d origins joined, and the next look is at %v", len(actions), next)
	}
	s.Ended(time.Second, 0, Result{Fault: Unavailable, Err: errStale}, blame.Verdicts{})
	if a, at := nextAction(t, s, time.Second, SearchOver); a.Origin != maxActive || at != time.Second {
		t.Errorf("origin %d joined at %v", a.Origin, at)
	}
}

func TestABusyServerGetsFewerAndLongerRequests(t *testing.T) {
	s := newSchedule(1)
	a, now := nextAction(t, s, 0, SearchOver)
	for range 7 {
		s.Ended(now, 0, Result{Fault: Busy, RetryAfter: time.Minute}, blame.Verdicts{})
		before := now
		a, now = nextAction(t, s, now, SearchOver)
		if now-before < time.Minute {
			t.Errorf("it is asked again after %v", now-before)
		}
	}
	if s.Mode(0).Requests != 1 || a.Offer.Run != maxRun {
		t.Errorf("a busy server gets %d requests at once, of %d bytes", s.Mode(0).Requests, a.Offer.Run)
	}
	for range regainAfter {
		s.Answered(0)
	}
	if s.Mode(0).Requests != 2 {
		t.Errorf("after good answers it gets %d requests at once", s.Mode(0).Requests)
	}
}

func TestAnAvoidedFileIsOfferedAgainDuringALongSession(t *testing.T) {
	s := newSchedule(1)
	nextAction(t, s, 0, SearchOver)
	s.Ended(0, 0, Result{Fault: BadFile, File: Span{1, 2}}, blame.Verdicts{})
	if a, _ := nextAction(t, s, 0, SearchOver); a.Op != Join || !a.Offer.Pieces.Has(0) || a.Offer.Pieces.Has(1) {
		t.Errorf("after the fault comes %+v", a)
	}
	if a, at := nextAction(t, s, 0, SearchOver); a.Op != OfferAvoided || a.Offer.Pieces.Count() != 2 || at != firstInterruption {
		t.Errorf("at %v comes %+v", at, a)
	}
}

func TestAServerCannotChangeItsModeForEver(t *testing.T) {
	s := newSchedule(1)
	for changes := 0; ; changes += 2 {
		s.Ended(0, 0, Result{Fault: IgnoresRanges}, blame.Verdicts{})
		if mode := s.Mode(0); !mode.InOrder || mode.Requests != 1 || changes > maxModeChanges {
			t.Fatalf("after %d changes the mode is %+v", changes, mode)
		} else if !mode.MayLeaveInOrder {
			return
		}
		s.Ended(0, 0, Result{Fault: ObeysRanges}, blame.Verdicts{})
	}
}

func TestAnOriginThatRanOutKeepsItsFaultAndIsDueWhenMoreIsWanted(t *testing.T) {
	s := newSchedule(1)
	if out := s.Ended(0, 0, Result{Delivered: true}, blame.Verdicts{Bad: []int{1}}); !errors.Is(out.Err, errStale) || !out.Lasting {
		t.Errorf("a bad piece gives %+v", out)
	}
	s.Ended(0, 0, Result{RanOut: true}, blame.Verdicts{})
	if status := s.Status(0); !errors.Is(status.Err, errStale) || status.RetryAt < firstRetry {
		t.Errorf("the status is %+v", status)
	}
	s.WantMore(0)
	if _, at := nextAction(t, s, 0, SearchOver); at != 0 {
		t.Errorf("it joins at %v", at)
	}
}
