package daemon

import (
	"cmp"
	"fmt"
	"maps"

	"github.com/danielgtaylor/huma/v2"

	"hither/internal/core/place"
	"hither/internal/daemon/model"
	"hither/internal/engine"
)

// DefaultDownloads is how many torrents download at once, unless the user says otherwise.
const DefaultDownloads = 8

const defaultCurrency = "USD"

func defaultSettings() model.Settings {
	return model.Settings{
		UploadLimit: new(int64(0)), DownloadLimit: new(int64(0)), RatioLimit: new(0.0), MaxDownloads: new(DefaultDownloads),
		Price: new(0.0), Currency: new(defaultCurrency), Border: new(model.OwnSite),
	}
}

// overlay returns s with the fields that change has.
func overlay(s, change model.Settings) model.Settings {
	return model.Settings{
		UploadLimit: cmp.Or(change.UploadLimit, s.UploadLimit), DownloadLimit: cmp.Or(change.DownloadLimit, s.DownloadLimit),
		RatioLimit: cmp.Or(change.RatioLimit, s.RatioLimit), MaxDownloads: cmp.Or(change.MaxDownloads, s.MaxDownloads),
		Price: cmp.Or(change.Price, s.Price), Prices: overlayPrices(s.Prices, change.Prices),
		Currency: cmp.Or(change.Currency, s.Currency), Border: cmp.Or(change.Border, s.Border),
	}
}

// overlayPrices returns a new map, since the old one may be in an answer that is being sent.
func overlayPrices(prices, change model.Prices) model.Prices {
	merged := model.Prices{}
	maps.Copy(merged, prices)
	maps.Copy(merged, change)
	maps.DeleteFunc(merged, func(_ string, price float64) bool { return price == model.NoPrice })
	return merged
}

func checkPrices(prices model.Prices) error {
	for name, price := range prices {
		if _, isTier := tierNamed(name); !isTier {
			return huma.Error422UnprocessableEntity(fmt.Sprintf("prices: %.80q is no tier; the tiers are in cost_by_tier of the summary", name))
		}
		if price != model.NoPrice && (price < 0 || price > model.MaxPrice) {
			return huma.Error422UnprocessableEntity(fmt.Sprintf("the price of %s must be from 0 to %.0f, or -1 for none", name, model.MaxPrice))
		}
	}
	return nil
}

func hasPrice(s model.Settings) bool { return s.Price != nil && *s.Price > 0 }

// settingsToStore returns what is stored after a change. A first price is stored with its
// currency and its border, so that no later default can alter what it means.
func settingsToStore(stored, change model.Settings) model.Settings {
	if hasPrice(change) && !hasPrice(stored) {
		defaults := defaultSettings()
		stored = overlay(model.Settings{Currency: defaults.Currency, Border: defaults.Border}, stored)
	}
	return overlay(stored, change)
}

// withImplied returns the settings in force, given those that are stored. A price that was
// stored by itself is for a GB from outside the network, in a currency that nobody named.
func withImplied(inForce, stored model.Settings) model.Settings {
	if hasPrice(stored) {
		inForce.Currency = cmp.Or(stored.Currency, new(model.NoCurrency))
		inForce.Border = cmp.Or(stored.Border, new(place.Network.String()))
	}
	return inForce
}

func (d *Daemon) changeSettings(change model.Settings) (model.Settings, error) {
	if err := checkPrices(change.Prices); err != nil {
		return model.Settings{}, err
	}
	d.saving.Lock()
	defer d.saving.Unlock()
	d.mu.Lock()
	next := d.ledger
	d.mu.Unlock()
	next.Settings = settingsToStore(next.Settings, change)
	if err := d.db.commit(put(own, []byte(ledgerKey), &next)); err != nil {
		return model.Settings{}, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ledger.Settings, d.settings = next.Settings, overlay(d.settings, change)
	d.applySettings()
	return d.settings, nil
}

func (d *Daemon) applySettings() {
	d.settings = withImplied(d.settings, d.ledger.Settings)
	d.client.Node().Limit(engine.Limits{Up: *d.settings.UploadLimit, Down: *d.settings.DownloadLimit})
	d.reconsider()
}
