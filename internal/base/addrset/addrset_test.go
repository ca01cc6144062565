package addrset

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func v4(n uint32) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)})
}

func v6(n uint32) netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0x20, 14: byte(n >> 8), 15: byte(n)})
}

func TestAgainstAScan(t *testing.T) {
	const span = 400
	families := []func(uint32) netip.Addr{v4, v6, func(n uint32) netip.Addr { return v4(n - span) }}
	for seed := range uint64(100) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var b Builder
		var ranges []Range
		for range rng.IntN(60) {
			at, first := families[rng.IntN(len(families))], rng.Uint32N(span)
			r := Range{at(first), at(min(first+rng.Uint32N(30), span-1))}
			ranges = append(ranges, r)
			b.Add(r)
		}
		set := b.Set()
		for _, at := range families {
			for n := range uint32(span) {
				addr := at(n)
				want := slices.ContainsFunc(ranges, func(r Range) bool { return !addr.Less(r.First) && !r.Last.Less(addr) })
				if dressed := netip.AddrFrom16(addr.As16()).WithZone("eth0"); set.Contains(addr) != want || set.Contains(dressed) != want {
					t.Fatalf("seed %d: %s should give %v", seed, addr, want)
				}
			}
		}
	}
}

func halfAMillion() *Set {
	var b Builder
	for i := range uint32(500_000) {
		b.Add(Range{v4(i << 13), v4(i<<13 + 255)})
	}
	b.Add(Range{v6(1), v6(9)})
	return b.Set()
}

func TestLookupDoesNotAllocate(t *testing.T) {
	set := halfAMillion()
	if n := testing.AllocsPerRun(100, func() { _ = set.Contains(v4(1<<13)) && set.Contains(v6(5)) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkContains(b *testing.B) {
	set := halfAMillion()
	for n := uint32(0); b.Loop(); n += 2654435761 {
		set.Contains(v4(n))
	}
}
