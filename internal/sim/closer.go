package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"hither/internal/core/index"
	"hither/internal/core/place"
	"hither/internal/sim/overlay"
)

const (
	// answerSize is how many providers a tracker names.
	answerSize = 50
	// Each content gets requestsEach requests, of closerRequests in all.
	requestsEach, closerRequests = 100, 20_000
)

// A listing is how an index answers, and how its client picks from the answer.
type listing string

const (
	randomListing listing = "random"    // The index names random providers, and the client takes the first.
	sampleListing listing = "sample-50" // The index names random providers, and the client takes the nearest.
	sortedListing listing = "sorted"    // The index knows where providers are, and names the nearest first.
	idealListing  listing = "ideal"     // The client takes the nearest of all providers.
)

// Closer returns the sampled-list problem of section II of Ciminiera and others,
// "Design and implementation of locality-aware P2P system", on the product's index.
func Closer(quick bool) (scenarios []Scenario) {
	requests := closerRequests
	if quick {
		requests /= 10
	}
	for _, providers := range []int{10, 30, 100, 300, 1000, 3000, 10_000} {
		s := Scenario{Name: fmt.Sprint("providers-", providers)}
		for _, l := range []listing{randomListing, sampleListing, sortedListing, idealListing} {
			s.Variants = append(s.Variants, Variant{Name: string(l), Run: func(ctx context.Context, seed uint64, progress func(float64)) ([]Measure, error) {
				// Every variant meets the same peers.
				customer, inside := overlay.Model().Customers(rand.New(rand.NewPCG(seed, 0))), 0
				rng := rand.New(rand.NewPCG(seed, 1))
				for done := 0; done < requests && ctx.Err() == nil; done += requestsEach {
					inside += l.serve(providers, customer, rng)
					progress(float64(done) / float64(requests))
				}
				return []Measure{{"inside_share", float64(inside) / float64(requests)}}, ctx.Err()
			}})
		}
		scenarios = append(scenarios, s)
	}
	return scenarios
}

// serve lists one content, and returns how many requests for it go to a provider in the asker's ISP.
func (l listing) serve(providers int, customer func() place.Place, rng *rand.Rand) (inside int) {
	x, isps := index.New(index.Config{PerHost: 1}, rng), make([]place.Place, providers)
	entry := func(number int, port uint16, isp place.Place) *index.Entry {
		var ip [4]byte
		binary.BigEndian.PutUint32(ip[:], uint32(number))
		e := &index.Entry{Addr: netip.AddrPortFrom(netip.AddrFrom4(ip), port), Seed: port != 0}
		if l == sortedListing {
			e.Site = isp
		}
		return e
	}
	for i := range isps {
		isps[i] = customer()
		x.Apply(entry(i, 1, isps[i]), index.Room{Swarm: true, Provider: true})
	}
	var a index.Answer
	for range requestsEach {
		own := customer()
		x.Announce(entry(providers, 0, own), &index.Query{Want: answerSize}, &a)
		var given []place.Place
		for contact := range slices.Chunk(a.Peers[0], 6) {
			given = append(given, isps[binary.BigEndian.Uint32(contact)])
		}
		if given[0] == own || l == sampleListing && slices.Contains(given, own) || l == idealListing && slices.Contains(isps, own) {
			inside++
		}
	}
	return inside
}
