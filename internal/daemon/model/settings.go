package model

const (
	// OwnSite names the border around the hosts that have the same place as this one.
	OwnSite = "site"
	// NoCurrency is the code of ISO 4217 for prices whose currency nobody has named.
	NoCurrency = "XXX"
	// NoPrice removes the price of a tier, when it is given in a change of Prices.
	NoPrice = -1
	// MaxPrice is the highest price of a GB.
	MaxPrice = 1e9
)

// Settings hold for the whole daemon. In a change, a field that is nil leaves that setting as it is.
type Settings struct {
	UploadLimit   *int64   `json:"upload_limit,omitempty" minimum:"0" doc:"The limit for all torrents together. 0 is no limit."`
	DownloadLimit *int64   `json:"download_limit,omitempty" minimum:"0" doc:"The limit for all torrents together. 0 is no limit."`
	RatioLimit    *float64 `json:"ratio_limit,omitempty" minimum:"0" doc:"A torrent stops seeding once it has sent this many times its size. 0 is no limit."`
	MaxDownloads  *int     `json:"max_downloads,omitempty" minimum:"0" doc:"How many torrents download at once. 0 is no limit."`
	Price         *float64 `json:"price,omitempty" minimum:"0" maximum:"1000000000" doc:"The price of a GB from each tier beyond the border, and from an origin, unless it is in prices."`
	Prices        Prices   `json:"prices,omitempty" doc:"The price of a GB from single tiers, by the tier's name, and under origin that of a GB that a pull takes from its origin. A change sets only the prices that it names, and -1 removes one."`
	Currency      *string  `json:"currency,omitempty" pattern:"^[A-Z]{3}$" patternDescription:"a code of three capitals, such as EUR" doc:"The currency of all prices, as a code of ISO 4217. It is XXX if it was never named."`
	Border        *string  `json:"border,omitempty" enum:"site,pop,area,network,ally" doc:"The farthest tier that counts as inside. Tiers inside are free unless they are in prices. The value site stands for the tier of this host's own site."`
}

// Prices holds the price of a GB by the name of a tier, or under [Origin].
type Prices map[string]float64

// Costs says what the fetched content has cost, at the present prices.
type Costs struct {
	Border     string     `json:"border" enum:"pop,area,network,ally" doc:"The farthest tier that counts as inside at present."`
	Crossed    int64      `json:"crossed_bytes" doc:"The bytes that came from beyond the border."`
	Currency   string     `json:"currency"`
	Cost       float64    `json:"cost" doc:"The cost of all tiers together."`
	CostByTier []TierCost `json:"cost_by_tier" doc:"The cost of every tier, with the nearest first."`

	Saved        float64 `json:"saved" doc:"An estimate of how much more the baseline would have cost."`
	Baseline     string  `json:"baseline" doc:"A sentence that describes the baseline with which the saving is compared."`
	BaselineTier string  `json:"baseline_tier" doc:"The tier from which the baseline fetches the bytes that really came from nearby."`
}

// A TierCost says how many bytes came from one tier, and what they cost.
type TierCost struct {
	Tier  string  `json:"tier"`
	Bytes int64   `json:"bytes"`
	Price float64 `json:"price" doc:"The price of a GB."`
	Cost  float64 `json:"cost"`
}
