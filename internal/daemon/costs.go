package daemon

import (
	"hither/internal/core/place"
	"hither/internal/daemon/api"
)

// costs needs the daemon locked.
func (d *Daemon) costs() (s api.Costs) {
	for tier, n := range d.ledger.ByTier {
		if s.Saved += float64(n) / 1e9 * *d.settings.Price; place.Tier(tier).String() == *d.settings.Border {
			break
		}
	}
	return s
}
