package daemon

import (
	"fmt"

	"hither/internal/core/place"
	"hither/internal/core/tariff"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
)

// costsOf prices what a host at the place self has fetched, and estimates what locality has saved
// against a baseline without it. Unless the user has chosen the border, only the bytes from the
// host's own site count as a saving. The bytes that the cache fetched unasked save nothing,
// because the baseline has no cache and would not have fetched them.
func costsOf(fetched, unasked tariff.Bytes, self place.Place, s model.Settings, borderChosen bool) model.Costs {
	prices, border := pricesOf(self, s)
	c := model.Costs{Border: border.String(), Currency: *s.Currency}
	for tier := range place.Tier(place.Tiers) {
		cost := prices.Cost(tier, fetched[tier])
		c.CostByTier = append(c.CostByTier, model.TierCost{Tier: tier.String(), Bytes: fetched[tier], Price: prices[tier], Cost: cost})
		c.Cost += cost
		if tier > border {
			c.Crossed += fetched[tier]
		}
	}

	asked := fetched
	for tier, n := range unasked {
		asked[tier] -= n
	}
	nearby := tariff.SiteTier(self)
	if borderChosen {
		nearby = border
	}
	c.Saved, c.BaselineTier = prices.Saving(asked, nearby), prices.Baseline(nearby).String()
	c.Baseline = describeBaseline(nearby, prices.Baseline(nearby))
	return c
}

// pullCostsOf prices what has been pulled. It also returns what the clients' reads would have cost
// without Hither, when each would have been answered by the origin.
func pullCostsOf(t database.PullTotals, self place.Place, s model.Settings) (bySource []model.SourceCost, total, direct float64) {
	add := func(source string, bytes int64, price float64) {
		cost := tariff.Cost(price, bytes)
		bySource, total = append(bySource, model.SourceCost{Source: source, Bytes: bytes, Price: price, Cost: cost}), total+cost
	}
	prices, _ := pricesOf(self, s)
	for tier := range place.Tier(place.Tiers) {
		add(tier.String(), t.ByTier[tier], prices[tier])
	}
	originPrice, isSet := s.Prices[model.Origin]
	if !isSet {
		originPrice = *s.Price
	}
	add(model.Origin, t.Origin, originPrice)
	return bySource, total, tariff.Cost(originPrice, t.Served)
}

// pricesOf returns the price of each tier for a host at the place self, and the farthest tier inside its border.
func pricesOf(self place.Place, s model.Settings) (tariff.Prices, place.Tier) {
	border, isTier := tierNamed(*s.Border)
	if !isTier {
		border = tariff.SiteTier(self)
	}
	prices := tariff.Flat(border, *s.Price)
	for name, price := range s.Prices {
		if tier, isTier := tierNamed(name); isTier {
			prices[tier] = price
		}
	}
	return prices, border
}

func describeBaseline(nearby, baseline place.Tier) string {
	source := nearby.String()
	if nearby > place.PoP {
		source += " or nearer"
	}
	return fmt.Sprintf("In the baseline, what came from tier %s comes from tier %s instead.", source, baseline)
}

func tierNamed(name string) (place.Tier, bool) {
	for tier := range place.Tier(place.Tiers) {
		if tier.String() == name {
			return tier, true
		}
	}
	return 0, false
}
