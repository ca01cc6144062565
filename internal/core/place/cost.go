package place

import (
	"math"
	"slices"
	"time"
)

// A Cost orders peers: lower is cheaper, and equal costs are equally good. From
// its highest bits down, it holds the tier, an ally's priority, the ISP's routing cost, and a
// band of round-trip time.
type Cost uint64

const (
	tierShift     = 56
	priorityShift = 49
	routingShift  = 3
	routingBits   = priorityShift - routingShift
)

// Cost returns the cost of a peer of which nothing but the tier is known.
func (t Tier) Cost() Cost { return Cost(t) << tierShift }

// CostOf returns a cost that a user has given. It does not compare with other costs.
func CostOf(n uint32) Cost { return Cost(n) << routingShift }

// A Priority orders allies: a lower one is preferred. Zero is no ally.
type Priority uint8

// Priorities lie in this range.
const (
	FirstPriority Priority = 1
	LastPriority  Priority = 99
)

// Advice is what the ally rules and the ISP say about a host outside our network.
type Advice struct {
	Priority Priority
	Rated    bool
	Routing  float64 // It is the ISP's cost, if Rated is set. It is never negative.
}

// Cost returns the cost of a host that geography puts at tier. Allies come first,
// then hosts that the ISP has rated, and then the rest by geography.
func (a Advice) Cost(tier Tier) Cost {
	if a.Priority == 0 && !a.Rated {
		return tier.Cost()
	}
	// Floats that are not negative sort as their bits do. The bits that we keep tell
	// whole numbers apart up to 2^36.
	priority, routing := a.Priority, Cost(1)<<routingBits-1
	if a.Rated {
		routing = Cost(math.Float64bits(math.Abs(a.Routing)) >> (63 - routingBits))
	}
	if priority == 0 {
		priority = LastPriority + 1
	}
	return Ally.Cost() | Cost(priority)<<priorityShift | routing<<routingShift
}

// Nearby is the round trip within which a host that no source places is taken to be in our town. Longer
// round trips only break ties, because waiting for a nearer peer costs time and may spare no border.
const Nearby = 20 * time.Millisecond

// NearbyCost is the cost of such a host, which is lower than all others in its tier.
const NearbyCost = Cost(World)<<tierShift - 1<<routingShift

// rttBands are the longest round trips of a campus, a town, a continent and an
// ocean. They are far apart, so that jitter seldom changes a peer's rank.
var rttBands = []time.Duration{5 * time.Millisecond, Nearby, 80 * time.Millisecond, 200 * time.Millisecond}

// A Band is a class of round-trip time. The zero Band is that of a continent. A peer that has not been
// measured gets it, so that it is tried before one that is known to be overseas.
type Band int8

// zeroBandIndex is the index in rttBands of the zero Band.
const zeroBandIndex = 2

// BandOf returns the band of a round trip. A round trip of 0 means that none has been measured.
func BandOf(rtt time.Duration) Band {
	if rtt <= 0 {
		return 0
	}
	i, _ := slices.BinarySearch(rttBands, rtt)
	return Band(i - zeroBandIndex)
}

// Nearby reports whether the band's round trips are at most [Nearby].
func (b Band) Nearby() bool { return b <= BandOf(Nearby) }

// A Location is another host's place together with its distance from us.
type Location struct {
	Place Place
	Tier  Tier
	Band  Band
	Cost  Cost // It does not include the Band.
}

// Rank returns the cost with ties broken by round-trip time. Use it to order peers where preferring one
// does not mean waiting for it.
func (l Location) Rank() Cost { return l.Cost + Cost(l.Band+zeroBandIndex) }
