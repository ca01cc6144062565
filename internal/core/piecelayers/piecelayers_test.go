package piecelayers

import (
	"slices"
	"testing"
	"time"
)

func expectAsks(t *testing.T, f *Fetch[int], now time.Duration, p *Peer[int], want ...int) {
	t.Helper()
	if got := f.Ask(now, p); !slices.Equal(got, want) {
		t.Errorf("at %v the peer is asked for %v, want %v", now, got, want)
	}
}

func TestARequestGoesToASecondPeerOnlyWhenTheFirstIsLateOrRefuses(t *testing.T) {
	f := New(0, []int{1, 2, 3})
	var first, second Peer[int]
	expectAsks(t, f, 0, &first, 1, 2, 3)
	expectAsks(t, f, 0, &second)
	if !f.Rejected(0, &first, 2) || first.Available(rejectPause-1) || f.Rejected(0, &second, 1) {
		t.Error("a refusal counts only from a peer that was asked, and pauses it")
	}
	expectAsks(t, f, 0, &second, 2)
	if !f.Answered(0, &first, 1) {
		t.Error("the first answer is not wanted")
	}
	f.Accept(0, 1)
	if f.Answered(0, &second, 1) {
		t.Error("the second answer is wanted too")
	}
	expectAsks(t, f, hedgeAfter, &second, 3)
}

func TestASilentPeerIsAskedAgain(t *testing.T) {
	f := New(0, []int{1})
	var p Peer[int]
	expectAsks(t, f, 0, &p, 1)
	expectAsks(t, f, peerTimeout-1, &p)
	expectAsks(t, f, peerTimeout, &p, 1)
}

func TestAFetchStallsWithoutPeersOrProgress(t *testing.T) {
	f := New(0, []int{1, 2})
	f.Accept(time.Second, 1)
	if !f.Stalled(0, 0) || f.Stalled(stallAfter, 1) || !f.Stalled(time.Second+stallAfter, 1) || f.Done() {
		t.Error("it stalls at the wrong time")
	}
}
