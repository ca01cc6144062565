package dht

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func TestClosestAgainstASort(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	tb := table{self: randomID(rng), k: mainlineK, preferCheap: true}
	for i := range 3000 {
		addr := netip.MustParseAddrPort(fmt.Sprintf("10.%d.%d.1:1", i/256, i%256))
		tb.insert(&entry{Contact: Contact{ID: tb.self.randomWithPrefix(rng.IntN(1+rng.IntN(40)), rng), Addr: addr}, cost: cost(rng.Float32())})
		target := tb.self.randomWithPrefix(rng.IntN(45), rng)
		var want, got []distance
		for _, b := range tb.buckets {
			for _, e := range b.good {
				want = append(want, e.ID.distance(&target))
			}
		}
		for _, r := range tb.closest(nil, &target, mainlineK, onlyGood) {
			got = append(got, r.distance)
		}
		slices.Sort(want)
		slices.Sort(got)
		if len(want) != tb.size || !slices.Equal(got, want[:min(len(want), mainlineK)]) {
			t.Fatalf("after %d: %v, want %v", i, got, want)
		}
	}
}

func TestWhoTakesAPlaceInAFullBucket(t *testing.T) {
	for _, c := range []struct {
		why, newcomers string
		preferCheap    bool
		want           int
	}{
		{"Kademlia keeps the old", "198.51.%d.1:1", false, 0},
		{"proximity prefers the cheap", "198.51.%d.1:1", true, 8},
		{"one subnet takes few", "198.51.100.%d:1", true, maxFromSubnet},
		{"one host takes one", "198.51.100.1:1%d", true, 1},
	} {
		tb := table{k: mainlineK, preferCheap: c.preferCheap}
		for i := range 2 * mainlineK {
			e := entry{Contact: Contact{ID: ID{0x80, byte(i)}, Addr: netip.MustParseAddrPort(fmt.Sprintf("203.0.%d.1:1", i))}, cost: 7}
			if i >= mainlineK {
				e.Addr, e.cost = netip.MustParseAddrPort(fmt.Sprintf(c.newcomers, i)), 2
			}
			tb.insert(&e)
		}
		if got := len(slices.DeleteFunc(tb.buckets[0].good, func(e entry) bool { return cmp.Less(2, e.cost) })); got != c.want {
			t.Errorf("%s: %d places, want %d", c.why, got, c.want)
		}
	}
}

// The addresses and IDs are the examples of BEP 42.
func TestIDsAreBoundToAddresses(t *testing.T) {
	for ip, text := range map[string]string{
		"124.31.75.21": "5fbfbff10c5d6a4ec8a88e4c6ab4c28b95eee401",
		"21.75.31.124": "5a3ce9c14e7a08645677bbd1cfe7d8f956d53256",
		"65.23.51.170": "a5d43220bc8f112a3d426c84764f8c2a1150e616",
		"84.124.73.14": "1b0321dd1bb1fe518101ceef99462b947a01ff41",
		"43.213.53.83": "e56f6cbf5b7c4be0237986d5243b87aa6d51305a",
	} {
		var id ID
		addr := netip.MustParseAddr(ip)
		if err := id.UnmarshalText([]byte(text)); err != nil || !id.validFor(addr) {
			t.Errorf("%s does not fit %s: %v", text, ip, err)
		}
		wrong := id
		wrong[1]++
		if wrong.validFor(addr) || wrong.adaptedTo(addr) != id || !wrong.validFor(netip.MustParseAddr("10.0.0.1")) {
			t.Errorf("%x at %s", wrong, ip)
		}
	}
}

func TestStrangersCannotNamePrivateAddresses(t *testing.T) {
	for _, c := range []struct {
		addr, by string
		want     bool
	}{
		{"198.51.100.1:1", "203.0.113.1", true},
		{"10.0.0.1:1", "10.0.0.2", true},
		{"127.0.0.1:1", "127.0.0.2", true},
		{"10.0.0.1:1", "203.0.113.1", false},
		{"127.0.0.1:1", "10.0.0.2", false},
		{"169.254.1.1:80", "127.0.0.1", false},
		{"[::ffff:10.0.0.1]:1", "2001:db8::1", false},
		{"224.0.0.1:1", "10.0.0.2", false},
		{"198.51.100.1:0", "10.0.0.2", false},
	} {
		if mayContact(netip.MustParseAddrPort(c.addr), netip.MustParseAddr(c.by)) != c.want {
			t.Errorf("%+v", c)
		}
	}
}
