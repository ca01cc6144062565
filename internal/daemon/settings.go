package daemon

import (
	"cmp"
	"maps"

	"hither/internal/core/place"
	"hither/internal/daemon/model"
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

// overlay returns s, with each field that is set in change replaced.
func overlay(s, change model.Settings) model.Settings {
	return model.Settings{
		UploadLimit: cmp.Or(change.UploadLimit, s.UploadLimit), DownloadLimit: cmp.Or(change.DownloadLimit, s.DownloadLimit),
		RatioLimit: cmp.Or(change.RatioLimit, s.RatioLimit), MaxDownloads: cmp.Or(change.MaxDownloads, s.MaxDownloads),
		Price: cmp.Or(change.Price, s.Price), Prices: overlayPrices(s.Prices, change.Prices),
		Currency: cmp.Or(change.Currency, s.Currency), Border: cmp.Or(change.Border, s.Border),
	}
}

// overlayPrices returns a new map, because the old one may be in an answer that is being sent.
func overlayPrices(prices, change model.Prices) model.Prices {
	merged := model.Prices{}
	maps.Copy(merged, prices)
	maps.Copy(merged, change)
	maps.DeleteFunc(merged, func(_ string, price float64) bool { return price == model.NoPrice })
	return merged
}

func checkPrices(prices model.Prices) error {
	for name, price := range prices {
		if _, isTier := tierNamed(name); !isTier && name != model.Origin {
			return invalidf("prices: %.80q is no tier, and is not origin; the tiers are in cost_by_tier of the summary", name)
		}
		if price != model.NoPrice && (price < 0 || price > model.MaxPrice) {
			return invalidf("the price of %s must be from 0 to %.0f, or -1 for none", name, model.MaxPrice)
		}
	}
	return nil
}

func hasPrice(s model.Settings) bool { return s.Price != nil && *s.Price > 0 }

// settingsToStore returns the stored settings after a change. The first price that the user sets
// is stored with its currency and its border, so that a later change of those defaults cannot
// alter what the price means.
func settingsToStore(stored, change model.Settings) model.Settings {
	if hasPrice(change) && !hasPrice(stored) {
		defaults := defaultSettings()
		stored = overlay(model.Settings{Currency: defaults.Currency, Border: defaults.Border}, stored)
	}
	return overlay(stored, change)
}

// withImplied corrects the settings in force for a price that was stored without a currency or
// a border, as the first release did. Such a price is for a GB from outside the network, in a
// currency that nobody has named.
func withImplied(inForce, stored model.Settings) model.Settings {
	if hasPrice(stored) {
		inForce.Currency = cmp.Or(stored.Currency, new(model.NoCurrency))
		inForce.Border = cmp.Or(stored.Border, new(place.Network.String()))
	}
	return inForce
}
