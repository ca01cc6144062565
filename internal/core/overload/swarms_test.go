package overload

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/core/index"
)

const tracker Source = "tracker"

func client(n int) *Announce {
	addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}), 1)
	return &Announce{Entry: index.Entry{Addr: addr}, Query: index.Query{Want: DefaultWant}}
}

func outside(from, to int) *TrackerAnswer {
	h := &TrackerAnswer{Interval: 30 * time.Minute}
	for n := from; n < to; n++ {
		h.Peers = append(h.Peers, netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}), 1))
	}
	return h
}

func newSwarms() *Swarms { return NewSwarms(2*time.Minute, false, rand.New(rand.NewPCG(1, 2))) }

// serve has the tracker answer at once if it is asked. It returns the outside peers that the client gets.
func (s *Swarms) serve(second int, a *Announce, answer *TrackerAnswer) (forwarded bool, far int) {
	forwarded = s.Forward(at(second), tracker, a)
	if forwarded {
		s.FinishForward(at(second), tracker, a, answer)
	}
	peers := s.Answer(at(second), []Source{tracker}, a).Peers
	return forwarded, len(slices.DeleteFunc(peers, func(p netip.AddrPort) bool { return p.Addr().IsPrivate() }))
}

func TestMissesWaitForOneRequest(t *testing.T) {
	s := newSwarms()
	for n := range 50 {
		if forwarded := s.Forward(epoch, tracker, client(n)); forwarded != (n == 0) || !s.MustWait(epoch, tracker, client(n)) {
			t.Fatalf("client %d: forwarded %v", n, forwarded)
		}
	}
	s.FinishForward(epoch, tracker, client(0), outside(0, 9))
	if s.MustWait(epoch, tracker, client(1)) {
		t.Error("a client waits for an answer that has come")
	}
}

func TestACrowdForwardsFewAnnouncesAndStillGetsOutsidePeers(t *testing.T) {
	s := newSwarms()
	var forwarded []int
	for n := range 1000 {
		forward, far := s.serve(n/10, client(n), outside(0, 100))
		if forward {
			forwarded = append(forwarded, n/10)
		}
		if far < DefaultWant/outsideShare {
			t.Fatalf("client %d got %d outside peers", n, far)
		}
	}
	if want := []int{0, 5, 10, 70}; !slices.Equal(forwarded, want) {
		t.Errorf("announces went on at seconds %v, want three listed clients and a renewal: %v", forwarded, want)
	}
	for n, want := range map[int]bool{0: true, 1: false} {
		a := client(n)
		a.Entry.Gone = true
		if s.Forward(at(100), tracker, a) != want {
			t.Errorf("client %d leaves: want forwarding to be %v", n, want)
		}
	}
}

func TestTheFirstSeedIsForwardedAndItsAnswerServesNoLeecher(t *testing.T) {
	s, first, second := newSwarms(), client(1), client(2)
	first.Entry.Seed, second.Entry.Seed = true, true
	s.serve(0, first, outside(0, 0))
	if forwarded, far := s.serve(0, client(3), outside(0, 2)); !forwarded || far != 2 {
		t.Error("a leecher was given the answer to a seed")
	}
	s = newSwarms()
	s.serve(0, client(3), outside(0, 2))
	if forwarded, _ := s.serve(0, first, outside(0, 0)); !forwarded {
		t.Error("the tracker was not told of the first seed inside")
	}
	if forwarded, far := s.serve(0, second, nil); forwarded || far != 2 {
		t.Errorf("the second seed: forwarded %v, with %d outside peers", forwarded, far)
	}
}

func TestAnswersExpireUnlessTheTrackerIsDead(t *testing.T) {
	s := newSwarms()
	s.Observe(epoch, tracker, client(1), outside(0, 9))
	for _, step := range []struct {
		second    int
		answer    *TrackerAnswer
		forwarded bool
		far       int
	}{
		{1, nil, false, 9},
		{200, outside(20, 25), true, 5},
		{400, nil, true, 5},
		{401, nil, false, 5},
		{3900, nil, true, 0},
	} {
		if forwarded, far := s.serve(step.second, client(2), step.answer); forwarded != step.forwarded || far != step.far {
			t.Errorf("second %d: forwarded %v, with %d outside peers", step.second, forwarded, far)
		}
	}
}

func TestARefusalIsRepeatedBriefly(t *testing.T) {
	s := newSwarms()
	s.serve(0, client(1), &TrackerAnswer{Refused: true, Reason: "no"})
	if s.Forward(at(9), tracker, client(2)) || s.Answer(at(9), []Source{tracker}, client(2)).Reason != "no" {
		t.Error("the refusal was not cached")
	}
	if _, far := s.serve(20, client(2), outside(0, 1)); far != 1 {
		t.Error("the refusal did not expire")
	}
}

func TestAFloodOfTorrentsStopsAtTheLimits(t *testing.T) {
	s, a := newSwarms(), client(1)
	for n := range maxSwarms + 100 {
		a.Entry.Hash = index.Hash{byte(n), byte(n >> 8), byte(n >> 16)}
		s.serve(0, a, outside(0, 1))
	}
	if clients, cached := s.Size(); clients != maxSwarms || cached != maxCachedSwarms {
		t.Errorf("it holds %d clients and %d swarms", clients, cached)
	}
}
