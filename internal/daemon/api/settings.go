package api

// Settings hold for the whole daemon. As a change, they set the fields that they have.
type Settings struct {
	UploadLimit   *int64   `json:"upload_limit,omitempty" minimum:"0" doc:"For all torrents together; 0 is none"`
	DownloadLimit *int64   `json:"download_limit,omitempty" minimum:"0"`
	RatioLimit    *float64 `json:"ratio_limit,omitempty" minimum:"0" doc:"Seeding ends at this ratio; 0 is never"`
	MaxDownloads  *int     `json:"max_downloads,omitempty" minimum:"0" doc:"0 is no limit"`
	Price         *float64 `json:"price,omitempty" minimum:"0" maximum:"1000000000" doc:"Of a GB that crosses the border, in any currency"`
	Border        *string  `json:"border,omitempty" enum:"pop,area,network,ally" doc:"The farthest tier that is free"`
}

// Costs are what the traffic has cost.
type Costs struct {
	// Saved takes every byte that came from inside the border for one that would have crossed it.
	Saved float64 `json:"saved" doc:"The price of the bytes that came from inside the border"`
}
