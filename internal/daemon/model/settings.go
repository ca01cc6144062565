package model

const (
	// OwnSite names the border around the hosts that have the same place as this one.
	OwnSite = "site"
	// NoCurrency is the code of ISO 4217 for prices whose currency nobody has named.
	NoCurrency = "XXX"
	// NoPrice, in a change of Prices, removes the price of a tier.
	NoPrice = -1
	// MaxPrice is the highest price of a GB.
	MaxPrice = 1e9
)

// Settings hold for the whole daemon. In a change, a field that is nil leaves that setting as it is.
type Settings struct {
	UploadLimit   *int64   `json:"upload_limit,omitempty" minimum:"0" doc:"For all torrents together; 0 is none"`
	DownloadLimit *int64   `json:"download_limit,omitempty" minimum:"0"`
	RatioLimit    *float64 `json:"ratio_limit,omitempty" minimum:"0" doc:"Seeding ends at this ratio; 0 is never"`
	MaxDownloads  *int     `json:"max_downloads,omitempty" minimum:"0" doc:"0 is no limit"`
	Price         *float64 `json:"price,omitempty" minimum:"0" maximum:"1000000000" doc:"Of a GB from beyond the border, for each tier that is not in prices"`
	Prices        Prices   `json:"prices,omitempty" doc:"Of a GB from single tiers, by name. A change sets those that it has, and -1 takes one away."`
	Currency      *string  `json:"currency,omitempty" pattern:"^[A-Z]{3}$" patternDescription:"a code of three capitals, such as EUR" doc:"Of all prices, as in ISO 4217; XXX if it was never named"`
	Border        *string  `json:"border,omitempty" enum:"site,pop,area,network,ally" doc:"The farthest tier that is inside, and free unless it is in prices; site is the tier of this host's own site"`
}

// Prices holds the price of a GB by the name of a tier.
type Prices map[string]float64

// Costs says what the fetched content has cost, at the present prices.
type Costs struct {
	Border     string     `json:"border" enum:"pop,area,network,ally" doc:"The farthest tier that is inside now"`
	Crossed    int64      `json:"crossed_bytes" doc:"What came from beyond that"`
	Currency   string     `json:"currency"`
	Cost       float64    `json:"cost" doc:"Of all tiers together"`
	CostByTier []TierCost `json:"cost_by_tier" doc:"Every tier, nearest first"`

	Saved        float64 `json:"saved" doc:"An estimate: how much more the baseline would have cost"`
	Baseline     string  `json:"baseline" doc:"A sentence that says what saved is compared with"`
	BaselineTier string  `json:"baseline_tier" doc:"Where the baseline takes the nearby bytes from"`
}

// A TierCost says how many bytes came from one tier, and what they cost.
type TierCost struct {
	Tier  string  `json:"tier"`
	Bytes int64   `json:"bytes"`
	Price float64 `json:"price" doc:"Of a GB"`
	Cost  float64 `json:"cost"`
}
