package choke

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"hither/internal/core/place"
)

func crowd(n int) []*Peer {
	peers := make([]*Peer, n)
	for i := range peers {
		peers[i] = &Peer{Wants: true, Cost: place.World.Cost()}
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

// optimists runs rounds in which peers 0 to 2 give the most, and returns who held the fourth slot in each.
func optimists(t *testing.T, c *Choker, peers []*Peer) (lucky []int) {
	for round := range 90 {
		peers[0].Gave, peers[1].Gave, peers[2].Gave = 300, 200, 100
		c.Update(time.Duration(round)*Round, peers, 4, false)
		got := unchoked(peers)
		if len(got) != 4 || !slices.Equal(got[:3], []int{0, 1, 2}) {
			t.Fatalf("round %d unchoked %v, want the three givers and one more", round, got)
		}
		lucky = append(lucky, got[3])
	}
	return lucky
}

func TestTitForTatWithOneOptimisticSlot(t *testing.T) {
	peers := crowd(20)
	peers[7].Cost = place.Network.Cost()
	lucky := optimists(t, choker(false), peers)
	if changes := len(slices.Compact(slices.Clone(lucky))); changes > len(lucky)/optimisticRounds+1 {
		t.Errorf("the optimistic slot moved %d times in %d rounds", changes, len(lucky))
	}
	if slices.Sort(lucky); len(slices.Compact(lucky)) < 10 {
		t.Errorf("the optimistic slot went only to %v", slices.Compact(lucky))
	}
}

func TestBiasedOptimisticSlotsGoToTheCheapest(t *testing.T) {
	peers := crowd(20)
	peers[7].Cost, peers[11].Cost, peers[12].Cost = place.Area.Cost(), place.Area.Cost(), place.Network.Cost()
	lucky := optimists(t, choker(true), peers)
	if slices.Sort(lucky); !slices.Equal(slices.Compact(lucky), []int{7, 11}) {
		t.Errorf("the optimistic slot went to %v, want 7 and 11", slices.Compact(lucky))
	}
}

func TestASeedServesEveryoneInTurn(t *testing.T) {
	c, peers := choker(true), crowd(12)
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
	c, peers := choker(false), crowd(10)
	expect := func(now time.Duration, want int, why string) {
		t.Helper()
		if c.Update(now, peers, 4, false); len(unchoked(peers)) != want {
			t.Fatalf("%s: %v are unchoked, want %d", why, unchoked(peers), want)
		}
	}
	expect(0, 4, "at first")
	expect(time.Second, 4, "with no change")
	peers[unchoked(peers)[0]].Idle = true
	expect(2*time.Second, 5, "when one asks for nothing")
	peers = append(peers, &Peer{Guest: true, Wants: true})
	expect(3*time.Second, 6, "with a guest")
	for _, p := range peers {
		p.Idle = false
	}
	expect(Round, 5, "in the next round")
}
