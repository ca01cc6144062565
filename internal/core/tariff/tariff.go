// Package tariff prices the bytes that a host has fetched, by the border that they crossed,
// and estimates what fetching from nearby has saved.
package tariff

import "hither/internal/core/place"

// gigabyte is the amount that a price is for.
const gigabyte = 1e9

// Bytes holds how much content came from each tier.
type Bytes = [place.Tiers]int64

// Prices is the price of a GB from each tier. A tier stands for the outermost border that
// its bytes cross.
type Prices [place.Tiers]float64

// Flat returns the prices at which the tiers up to border are free, and all others cost price.
func Flat(border place.Tier, price float64) Prices {
	var p Prices
	for tier := int(border) + 1; tier < place.Tiers; tier++ {
		p[tier] = price
	}
	return p
}

// SiteTier returns the tier of the hosts whose place equals self. No peer can be nearer than that.
func SiteTier(self place.Place) place.Tier { return min(self.TierOf(self), place.Network) }

// Cost returns the cost of the given number of bytes, at the given price of a GB.
func Cost(price float64, bytes int64) float64 { return float64(bytes) / gigabyte * price }

// Cost returns the price of the given number of bytes from a tier.
func (p Prices) Cost(tier place.Tier, bytes int64) float64 { return Cost(p[tier], bytes) }

// Baseline returns the tier from which a host without locality is assumed to fetch the bytes that
// really came from inside border. That is the nearest tier beyond border that has a price, or the
// next tier if none has.
func (p Prices) Baseline(border place.Tier) place.Tier {
	for tier := border + 1; tier <= place.World; tier++ {
		if p[tier] > 0 {
			return tier
		}
	}
	return min(border+1, place.World)
}

// Saving estimates how much more the bytes from inside border would have cost, had they come
// from its Baseline. A byte that crossed the border saves nothing, however much dearer a
// farther tier is, since there may be no source there.
func (p Prices) Saving(fetched Bytes, border place.Tier) float64 {
	var saving float64
	baseline := p.Baseline(border)
	for tier := range border + 1 {
		saving += p.Cost(baseline, fetched[tier]) - p.Cost(tier, fetched[tier])
	}
	return max(saving, 0)
}
