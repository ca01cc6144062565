package world

import (
	"slices"
	"strings"
	"testing"
	"time"

	"hither/internal/core/origins"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

const (
	far  Site = 0 // Seeds and origins are here.
	home Site = 1

	testSize = 2 << 20
)

func newTestWorld(noExchange bool) *World {
	return New(Config{
		Topology: Topology{
			Places: []place.Place{{Network: "far"}, {Network: "home"}},
			Route:  func(_, _ Site) ([]int, time.Duration) { return nil, 0 },
		},
		Layout: protocol.Layout{PieceLength: 64 << 10, Length: testSize}, Step: 20 * time.Millisecond, Seed: 1, NoExchange: noExchange,
	})
}

func join(w *World, site Site, candidates int) *Host {
	return w.Join(HostSpec{Site: site, Up: 8 * Mbit, Policy: swarm.Defaults(), Seed: site == far, Candidates: candidates})
}

// finish runs the world until the hosts are complete.
func finish(t *testing.T, w *World, hosts ...*Host) {
	t.Helper()
	done := func() bool { return !slices.ContainsFunc(hosts, func(h *Host) bool { return h.CompleteAt == Never }) }
	if err := w.Run(t.Context(), func() bool { return done() || w.Now() > 10*time.Minute }); err != nil || !done() {
		t.Fatalf("at %v, not all hosts had finished: %v", w.Now(), err)
	}
}

func TestHostsBackOffFromATrackerThatIsDownAndReturnToIt(t *testing.T) {
	w := newTestWorld(false)
	w.Trackers[0].State = TrackerDown
	join(w, far, 50)
	h, failed := join(w, home, 50), 0
	w.At(time.Minute, func() { w.Trackers[0].State, failed = TrackerWorking, h.Announces })
	finish(t, w, h)
	// The pauses double from one second, and each is up to half as long again.
	if failed < 5 || failed > 7 {
		t.Errorf("%d announces failed in the first minute", failed)
	}
}

func TestHostsDoNotWaitOutASilentTracker(t *testing.T) {
	w := newTestWorld(false)
	w.Trackers = slices.Insert(w.Trackers, 0, &Tracker{State: TrackerSilent})
	join(w, far, 50)
	h := join(w, home, 50)
	finish(t, w, h)
	if h.AskedAt < 3*time.Second || h.AskedAt > 5*time.Second {
		t.Errorf("its first request came after %v, where the second tracker is due after 3s", h.AskedAt)
	}
}

func TestPeerExchangeNamesTheHostsThatTheTrackerLeftOut(t *testing.T) {
	const mates = 8
	connectionsOfLast := func(noExchange bool) int {
		w := newTestWorld(noExchange)
		join(w, far, 1)
		var last *Host
		for i := range mates {
			w.At(time.Duration(i)*200*time.Millisecond, func() { last = join(w, home, 1) })
		}
		if err := w.Run(t.Context(), func() bool { return w.Now() > 2*time.Second }); err != nil {
			t.Fatal(err)
		}
		return last.Connections
	}
	if with, without := connectionsOfLast(false), connectionsOfLast(true); with != mates || without != 1 {
		t.Errorf("the last host had %d peers with peer exchange and %d without, want %d and 1", with, without, mates)
	}
}

func TestASenderOfBadDataIsBanned(t *testing.T) {
	w := newTestWorld(false)
	join(w, far, 50)
	join(w, far, 50).Corrupt = func(protocol.Block) bool { return true }
	h := join(w, home, 50)
	finish(t, w, h)
	if h.BadPieces == 0 || h.Banned != 1 {
		t.Errorf("%d pieces were bad, and %d peers banned", h.BadPieces, h.Banned)
	}
}

func TestConvictingAnHonestPeerFailsTheRun(t *testing.T) {
	w := newTestWorld(false)
	join(w, far, 50)
	h := join(w, home, 50)
	w.At(time.Second, func() { h.close(0, protocol.BadData) })
	err := w.Run(t.Context(), func() bool { return w.Now() > time.Second })
	if err == nil || !strings.Contains(err.Error(), "dropped host 0 because it sent bad data") {
		t.Errorf("got %v", err)
	}
}

func TestSumsDifferJustWhereBlocksWereCorrupt(t *testing.T) {
	v := verifier{layout: protocol.Layout{PieceLength: 40, Length: 70, Block: 10}}
	v.keep(protocol.Block{Piece: 0, Begin: 0}, true)
	v.keep(protocol.Block{Piece: 1, Begin: 10}, true)
	v.discard(0)
	if got := v.verify(0, false); !got.Good {
		t.Errorf("a discarded block spoiled its piece: %+v", got)
	}
	if got := v.verify(1, false); got.Good || !slices.Equal(got.Sums, []uint64{0, 1, 0}) {
		t.Errorf("the bad copy: %+v", got)
	}
	if got := v.verify(1, true); !got.Good || !slices.Equal(got.Sums, []uint64{0, 0, 0}) {
		t.Errorf("the next copy: %+v", got)
	}
}

func TestMatesShareOneCopyFromAnOrigin(t *testing.T) {
	for _, ignoresRanges := range []bool{false, true} {
		w := newTestWorld(false)
		o := w.AddOrigin(OriginSpec{Site: far, Up: 8 * Mbit, Files: 2, IgnoresRanges: ignoresRanges})
		finish(t, w, join(w, home, 50), join(w, home, 50), join(w, home, 50))
		if o.Sent < testSize || o.Sent > testSize*5/4 || o.Serving != 0 {
			t.Errorf("ignoring ranges %v, it sent %d bytes of %d, and still serves %d requests", ignoresRanges, o.Sent, testSize, o.Serving)
		}
	}
}

func TestABusyOriginIsLeftAloneForAsLongAsItAsks(t *testing.T) {
	w := newTestWorld(false)
	w.AddOrigin(OriginSpec{Site: far, Files: 1, Respond: func(o *Origin, _ int) Response {
		if o.Requests == 1 {
			return Response{Fault: origins.Busy, RetryAfter: time.Minute}
		}
		return Response{}
	}})
	h := join(w, home, 50)
	finish(t, w, h)
	if h.CompleteAt < time.Minute || h.CompleteAt > 80*time.Second {
		t.Errorf("it finished after %v", h.CompleteAt)
	}
}

func TestAStaleFileIsFetchedOnceItIsRepaired(t *testing.T) {
	const repairedAt = 30 * time.Second
	w := newTestWorld(false)
	w.AddOrigin(OriginSpec{Site: far, Up: 8 * Mbit, Files: 2, Corrupt: func(file int) bool { return file == 0 && w.Now() < repairedAt }})
	h, held := join(w, home, 50), 0
	w.At(repairedAt, func() { held = h.Has.Count() })
	finish(t, w, h)
	if want := w.Layout().Pieces() / 2; held != want || h.BadPieces == 0 {
		t.Errorf("it held %d pieces meanwhile, want the %d of the good file; %d were bad", held, want, h.BadPieces)
	}
}
