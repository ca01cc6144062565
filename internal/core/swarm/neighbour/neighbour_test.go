package neighbour

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"hither/internal/core/place"
)

func addr(tier place.Tier, i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(tier), byte(i >> 8), byte(i)}), 6881)
}

func at(tier place.Tier) place.Location { return place.Location{Tier: tier, Cost: tier.Cost()} }

func book(policy Policy, sizes map[place.Tier]int) *Book {
	b := New(policy, rand.New(rand.NewPCG(1, 1)))
	for tier := range place.World + 1 {
		for i := range sizes[tier] {
			b.Add(addr(tier, i), at(tier))
		}
	}
	return b
}

func byTier(dials []netip.AddrPort) (n [place.Tiers]int) {
	for _, a := range dials {
		n[a.Addr().As4()[1]]++
	}
	return n
}

func TestNineTenthsCheapestAndTheRestAtRandom(t *testing.T) {
	sizes := map[place.Tier]int{place.Area: 20, place.Network: 20, place.World: 960}
	dials := book(Policy{Want: 40, Biased: true}, sizes).Choose(0, Needs{Room: 100})
	if got := byTier(dials); len(dials) != 40 || got[place.Area] != 20 || got[place.Network] != 16 {
		t.Errorf("biased: dialled %v", got)
	}
	dials = book(Policy{Want: 40}, sizes).Choose(0, Needs{Room: 100})
	if got := byTier(dials); len(dials) != 40 || got[place.World] < 34 {
		t.Errorf("plain: dialled %v", got)
	}
}

func TestFarPeersThatDialledUsDoNotDisplaceMates(t *testing.T) {
	links := make([]Link, 40)
	for i := range links {
		links[i] = Link{Cost: place.World.Cost(), Tier: place.World}
	}
	b := book(Policy{Want: 40, Biased: true}, map[place.Tier]int{place.Network: 10})
	if dials := b.Choose(0, Needs{Links: links, Room: 60}); len(dials) != 10 {
		t.Errorf("dialled %d of 10 mates", len(dials))
	}
}

func TestALargeSiteKeepsLinksAcrossItsBorders(t *testing.T) {
	sizes := map[place.Tier]int{place.Area: 1500, place.Network: 20, place.World: 5}
	b := book(Policy{Want: 40, Biased: true, Imports: true, Site: place.Area}, sizes)
	if got := byTier(b.Choose(0, Needs{Room: 100})); got[place.World] != 4 || got[place.Area] != 36 {
		t.Errorf("dialled %v", got)
	}
}

func TestFailuresBackOff(t *testing.T) {
	tries := func(starved bool) (n int) {
		b := book(Policy{Want: 40}, map[place.Tier]int{place.World: 1})
		for now := time.Duration(0); now < 10*time.Minute; now += time.Second {
			for _, a := range b.Choose(now, Needs{Room: 1, Starved: starved}) {
				b.Failed(now, a)
				n++
			}
		}
		return n
	}
	if usual, starved := tries(false), tries(true); usual < 5 || usual > 7 || starved < 55 || starved > 70 {
		t.Errorf("%d tries in ten minutes, and %d when starved", usual, starved)
	}
}

func TestWhoIsNotDialled(t *testing.T) {
	b := book(Policy{Want: 40}, map[place.Tier]int{place.World: 4})
	b.Ban(addr(place.World, 0))
	b.Connected(addr(place.World, 1), at(place.World))
	b.Closed(0, addr(place.World, 2), true, true)
	if dials := b.Choose(lastRetry, Needs{Room: 9, Seeding: true}); len(dials) != 1 || dials[0] != addr(place.World, 3) {
		t.Errorf("dialled %v, want neither the banned, the connected nor the seed", dials)
	}
}

func TestAFloodOfAddressesIsBoundedAndSparesMates(t *testing.T) {
	b := book(Policy{Want: 40, Biased: true}, map[place.Tier]int{place.Network: 10, place.World: 20_000})
	if got := byTier(b.Choose(0, Needs{Room: 100})); b.Len() != MaxCandidates || got[place.Network] != 10 {
		t.Errorf("holds %d, and dialled %v", b.Len(), got)
	}
}

func TestBannedAddressesCannotFillTheBook(t *testing.T) {
	b := book(Policy{Want: 40}, map[place.Tier]int{place.World: MaxCandidates})
	for addr := range b.byAddr {
		b.Ban(addr)
	}
	b.Add(netip.MustParseAddrPort("192.0.2.1:1"), place.Location{})
	if got := b.Choose(0, Needs{Room: 1}); len(got) != 1 {
		t.Errorf("dialled %v", got)
	}
}
