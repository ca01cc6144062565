package geo

import (
	"math"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// Ranges crowd at both ends of both families, where they nest, overlap and repeat.
func TestTableAgreesWithAScan(t *testing.T) {
	var addrs []netip.Addr
	for _, start := range []string{"0.0.0.0", "10.0.255.252", "255.255.255.248", "::", "::ffff:ffff:ffff:fffc", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:fff8"} {
		for i, addr := 0, netip.MustParseAddr(start); i < 8; i, addr = i+1, addr.Next() {
			addrs = append(addrs, addr)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		var entries []entry
		for line := range rapid.Int32Range(0, 30).Draw(t, "rows") {
			a, b := rapid.SampledFrom(addrs).Draw(t, "first"), rapid.SampledFrom(addrs).Draw(t, "last")
			if a.Is4() == b.Is4() && a.Compare(b) <= 0 {
				entries = append(entries, entry{span{numberOf(a), numberOf(b), a.Is4()}, factsID(rapid.IntRange(0, 3).Draw(t, "id")), line, 0})
			}
		}
		var tab table
		tab.fill(slices.Clone(entries), func(_, _ entry) {})
		tab.seal()
		for _, addr := range addrs {
			n, best := numberOf(addr), entry{line: math.MaxInt32}
			for _, e := range entries {
				holds := e.is4 == addr.Is4() && e.first.compare(n) <= 0 && n.compare(e.last) <= 0
				closer := e.first.compare(best.first) > 0 || e.first == best.first && e.last.compare(best.last) < 0
				if holds && (best.line == math.MaxInt32 || closer) {
					best = e
				}
			}
			if got := tab.lookup(addr); got != best.id {
				t.Fatalf("%s: got %d, want %d", addr, got, best.id)
			}
		}
	})
}
