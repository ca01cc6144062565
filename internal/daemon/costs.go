package daemon

import (
	"fmt"

	"hither/internal/core/place"
	"hither/internal/core/tariff"
	"hither/internal/daemon/model"
)

// costsOf prices what a host at the place self has fetched, and estimates what locality has saved
// against a baseline without it. Unless the user has chosen the border, only the bytes from the
// host's own site count as a saving. The bytes that the cache fetched unasked save nothing,
// because the baseline has no cache and would not have fetched them.
func costsOf(fetched, unasked tariff.Bytes, self place.Place, s model.Settings, borderChosen bool) model.Costs {
	site := tariff.SiteTier(self)
	border, isTier := tierNamed(*s.Border)
	if !isTier {
		border = site
	}
	prices := tariff.Flat(border, *s.Price)
	for name, price := range s.Prices {
		if tier, isTier := tierNamed(name); isTier {
			prices[tier] = price
		}
	}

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
	nearby := site
	if borderChosen {
		nearby = border
	}
	c.Saved, c.BaselineTier = prices.Saving(asked, nearby), prices.Baseline(nearby).String()
	c.Baseline = describeBaseline(nearby, prices.Baseline(nearby))
	return c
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
