package index

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"

	"hither/internal/core/place"
)

func TestHostsAgainstARecount(t *testing.T) {
	type group struct {
		network  string
		seed, v4 bool
	}
	d, rng := newFixture(t, Config{}), rand.New(rand.NewPCG(1, 2))
	hosts := map[group]map[int]bool{}
	for port := range uint16(400) {
		g, host := group{string(rune('a' + rng.IntN(3))), rng.IntN(2) == 0, rng.IntN(2) == 0}, rng.IntN(30)
		ip := fmt.Sprintf("2001:db8:%d::%d", host, port)
		if g.v4 {
			ip = fmt.Sprintf("10.0.0.%d", host)
		}
		site := place.Place{Network: g.network, Area: fmt.Sprint(rng.IntN(3))}
		d.ask(&Entry{Addr: netip.AddrPortFrom(netip.MustParseAddr(ip), 1+port), Site: site, Seed: g.seed}, Query{})
		if hosts[g] == nil {
			hosts[g] = map[int]bool{}
		}
		hosts[g][host] = true
		for _, network := range []string{"a", "b", "c", "d", ""} {
			want := func(seed bool) int {
				return max(len(hosts[group{network, seed, true}]), len(hosts[group{network, seed, false}]))
			}
			if seeds, leechers := d.Hosts(Hash{}, network); seeds != want(true) || leechers != want(false) {
				t.Fatalf("%q has %d and %d, want %d and %d", network, seeds, leechers, want(true), want(false))
			}
		}
	}
}

func TestACrowdIsCountedWithoutALookAtEach(t *testing.T) {
	d := newFixture(t, Config{})
	d.fill(5000, "a")
	if _, leechers := d.Hosts(Hash{}, "a"); leechers != 5000 {
		t.Errorf("it counts %d", leechers)
	}
}
