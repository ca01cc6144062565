package routes

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"hither/internal/core/rating"
)

func TestBatchesAgreeWithSingleLookupsAsRoutesComeAndGo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	address := func() netip.Addr {
		if random.IntN(10) == 0 {
			return netip.AddrFrom16([16]byte{10, 0, byte(random.IntN(4))})
		}
		return netip.AddrFrom4([4]byte{10, byte(random.IntN(3)), byte(random.Uint32()), byte(random.Uint32())})
	}
	rater, err := rating.NewRater(rating.Defaults())
	check(t, err)
	routes, held := new(table), []netip.Prefix(nil)
	for range 3000 {
		if len(held) > 40 {
			i := random.IntN(len(held))
			routes.remove(held[i], func(path) bool { return true })
			held[i], held = held[len(held)-1], held[:len(held)-1]
		}
		held = append(held, netip.PrefixFrom(address(), []int{0, 15, 16, 17, 18, 20, 22, 23, 24, 24, 25}[random.IntN(11)]).Masked())
		check(t, routes.set(held[len(held)-1], nil, path{route: &rating.Route{Hops: random.Uint32N(9)}}))

		var targets [batchSize]netip.Prefix
		var matches [batchSize]match
		for i := range targets {
			addr := address()
			targets[i] = netip.PrefixFrom(addr, addr.BitLen())
		}
		routes.improveEach(matches[:], targets[:], rater)
		for i, target := range targets {
			if want := routes.improve(match{}, target, rater); matches[i] != want {
				t.Fatalf("%s matches %+v, want %+v", target, matches[i], want)
			}
		}
	}
}
