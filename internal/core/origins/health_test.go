package origins

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const epoch = time.Duration(0)

func seeded(pieces int) *health { return newHealth(pieces, rand.New(rand.NewPCG(1, 2))) }

// An answer tells h how the request for a piece went. It returns the pause, and whether the piece came.
type answer func(h *health, now time.Duration, piece int) (pause time.Duration, good bool)

func delivers(h *health, _ time.Duration, _ int) (time.Duration, bool) {
	h.Responded()
	h.Verified()
	return 0, true
}

// faults are the ways in which a file of one piece can go wrong.
var faults = map[string]answer{
	"missing": func(h *health, now time.Duration, piece int) (time.Duration, bool) {
		return h.Missed(now, Span{piece, piece + 1}), false
	},
	"stale": func(h *health, now time.Duration, piece int) (time.Duration, bool) {
		h.Responded()
		return h.Spoiled(now, piece, Span{piece, piece + 1}), false
	},
	"failing": func(h *health, now time.Duration, piece int) (time.Duration, bool) {
		return h.Failed(now, Span{piece, piece + 1}, 0), false
	},
}

// download always asks for the first piece on offer, until all have come or the time is up.
func download(pieces int, limit time.Duration, server answer) (got, requests int) {
	h, have := seeded(pieces), make([]bool, pieces)
	for now := epoch; got < pieces && now < limit; {
		offer := slices.Collect(h.Offer(now).All())
		next := slices.IndexFunc(offer, func(piece int) bool { return !have[piece] })
		if next < 0 {
			now += h.RanOut(now)
			continue
		}
		pause, good := server(h, now, offer[next])
		now, requests = now+pause, requests+1
		if good {
			have[offer[next]], got = true, got+1
		}
	}
	return got, requests
}

func TestTheOtherFilesComeWhileOneIsBad(t *testing.T) {
	for name, fault := range faults {
		got, requests := download(100, time.Hour, func(h *health, now time.Duration, piece int) (time.Duration, bool) {
			if piece == 0 {
				return fault(h, now, piece)
			}
			return delivers(h, now, piece)
		})
		if wasted := requests - got; got != 99 || wasted < 10 || wasted > 25 {
			t.Errorf("%s: %d pieces came in an hour, and %d requests failed", name, got, wasted)
		}
	}
}

func TestAFaultThatPassesCostsLittleMoreThanItLasts(t *testing.T) {
	for name, fault := range faults {
		for _, pieces := range []int{1, 1000} {
			const outage = 20 * time.Second
			got, _ := download(pieces, 3*outage, func(h *health, now time.Duration, piece int) (time.Duration, bool) {
				if now < outage {
					return fault(h, now, piece)
				}
				return delivers(h, now, piece)
			})
			if got != pieces {
				t.Errorf("%s: %d of %d pieces came", name, got, pieces)
			}
		}
	}
}

func TestAServerWithNothingGoodIsAskedEverMoreSeldom(t *testing.T) {
	for name, fault := range faults {
		for _, pieces := range []int{1, 20, 2000} {
			if _, requests := download(pieces, time.Hour, fault); requests > min(25*pieces, 600) {
				t.Errorf("%s: %d requests in an hour for %d files", name, requests, pieces)
			}
		}
	}
}

func TestAStaleFileIsNotDownloadedToItsEnd(t *testing.T) {
	h, file := seeded(100), Span{2, 98}
	for piece := range staleAfter {
		if got := h.Offer(epoch).Count(); got != 100-piece {
			t.Fatalf("after %d bad pieces, %d are offered", piece, got)
		}
		h.Spoiled(epoch, 10+piece, file)
	}
	if got := slices.Collect(h.Offer(epoch).All()); !slices.Equal(got, []int{0, 1, 98, 99}) {
		t.Errorf("it offers %v", got)
	}
}

func TestInterruptionsGrowRarer(t *testing.T) {
	h := seeded(10)
	for _, want := range []time.Duration{firstInterruption, 2 * firstInterruption} {
		h.Missed(epoch, Span{0, 1})
		if after, due := h.NextInterruption(); after != want || !due {
			t.Errorf("got %v, %v; want %v", after, due, want)
		}
		h.Interrupt()
		if _, due := h.NextInterruption(); due || h.Offer(epoch).Count() != 10 {
			t.Error("a piece is still avoided")
		}
	}
}

func TestRetryAfterIsObeyedWithinALimit(t *testing.T) {
	for asked, want := range map[time.Duration]time.Duration{0: firstRetry, time.Minute: time.Minute, 99 * time.Hour: maxRetryAfter} {
		if got := seeded(1).Failed(epoch, Span{0, 1}, asked); got < want || got > want*5/4 {
			t.Errorf("after Retry-After %v it waits %v", asked, got)
		}
	}
}
