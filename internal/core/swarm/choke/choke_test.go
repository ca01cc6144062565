package choke

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"hither/internal/core/place"
)

func interestedPeers(n int) []*Peer {
	peers := make([]*Peer, n)
	for i := range peers {
		peers[i] = &Peer{Interested: true, Cost: place.World.Cost()}
	}
	return peers
}

func unchoked(peers []*Peer) (indexes []int) {
	for i, p := range peers {
		if p.Unchoked {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

func choker(biased bool) *Choker { return New(biased, rand.New(rand.NewPCG(1, 1))) }

// optimisticPeers runs rounds in which peers 0 to 2 send the most, and returns who held the fourth slot in each.
func optimisticPeers(t *testing.T, c *Choker, peers []*Peer) (chosen []int) {
	for round := range 90 {
		peers[0].Received, peers[1].Received, peers[2].Received = 300, 200, 100
		c.Update(time.Duration(round)*Round, peers, 4, false)
		got := unchoked(peers)
		if len(got) != 4 || !slices.Equal(got[:3], []int{0, 1, 2}) {
			t.Fatalf("round %d unchoked %v, want the three that sent the most and one more", round, got)
		}
		chosen = append(chosen, got[3])
	}
	return chosen
}

func TestTitForTatWithOneOptimisticSlot(t *testing.T) {
	peers := interestedPeers(20)
	peers[7].Cost = place.Network.Cost()
	chosen := optimisticPeers(t, choker(false), peers)
	if changes := len(slices.Compact(slices.Clone(chosen))); changes > len(chosen)/optimisticRounds+1 {
		t.Errorf("the optimistic slot moved %d times in %d rounds", changes, len(chosen))
	}
	slices.Sort(chosen)
	if len(slices.Compact(chosen)) < 10 {
		t.Errorf("the optimistic slot went only to %v", slices.Compact(chosen))
	}
}

func TestBiasedOptimisticSlotsGoToTheCheapest(t *testing.T) {
	peers := interestedPeers(20)
	peers[7].Cost, peers[11].Cost, peers[12].Cost = place.Area.Cost(), place.Area.Cost(), place.Network.Cost()
	chosen := optimisticPeers(t, choker(true), peers)
	slices.Sort(chosen)
	if !slices.Equal(slices.Compact(chosen), []int{7, 11}) {
		t.Errorf("the optimistic slot went to %v, want 7 and 11", slices.Compact(chosen))
	}
}

func TestASeedServesEveryoneInTurn(t *testing.T) {
	c, peers := choker(true), interestedPeers(12)
	served := map[int]bool{}
	for round := range 4 {
		c.Update(time.Duration(round)*Round, peers, 4, true)
		for _, i := range unchoked(peers) {
			served[i] = true
		}
	}
	if len(served) != 12 {
		t.Errorf("served only %v", served)
	}
}

func TestFreeSlotsAreFilledWithinARound(t *testing.T) {
	c, peers := choker(false), interestedPeers(10)
	expect := func(now time.Duration, want int, why string) {
		t.Helper()
		c.Update(now, peers, 4, false)
		if len(unchoked(peers)) != want {
			t.Fatalf("%s: %v are unchoked, want %d", why, unchoked(peers), want)
		}
	}
	expect(0, 4, "at first")
	expect(time.Second, 4, "with no change")
	peers[unchoked(peers)[0]].Idle = true
	expect(2*time.Second, 5, "when one asks for nothing")
	peers = append(peers, &Peer{Exempt: true, Interested: true})
	expect(3*time.Second, 6, "with an exempt peer")
	for _, p := range peers {
		p.Idle = false
	}
	expect(Round, 5, "in the next round")
}
