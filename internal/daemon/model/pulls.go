package model

import "time"

// Origin stands for the origin where a source is named, beside the tiers of the members.
const Origin = "origin"

// A PullState is how far a pull is.
type PullState string

// These are the states of a pull. One that is slow is not stalled.
const (
	Pulling       PullState = "pulling"
	PullStalled   PullState = "stalled"
	PullComplete  PullState = "complete"
	PullAbandoned PullState = "abandoned"
	PullFailed    PullState = "failed"
)

// BySource holds bytes by where they came from: the tier of a member, or [Origin]. It leaves out zeros.
type BySource map[string]int64

// A Pull is the fetching of one blob for this host's clients.
type Pull struct {
	Blob  string    `json:"blob" doc:"The blob's ID. Together with began, it identifies the pull."`
	Name  string    `json:"name" doc:"The origin or the client chose this text, so do not trust it."`
	State PullState `json:"state" enum:"pulling,stalled,complete,abandoned,failed" doc:"A stalled pull gets no bytes at all. An abandoned one has lost its readers. Those of a failed one may have gone on with another."`
	Size  int64     `json:"size"`

	Wanted        int64    `json:"wanted_bytes" doc:"The part of the blob that is held or asked for."`
	Missing       int64    `json:"missing_bytes"`
	Progress      float64  `json:"progress" doc:"The share of the wanted bytes that has arrived."`
	Rate          int64    `json:"download_rate"`
	BytesBySource BySource `json:"bytes_by_source" doc:"The verified bytes, by the tier of the member that sent them, or under origin."`
	Uploaded      int64    `json:"uploaded_bytes"`
	Readers       int      `json:"readers" doc:"How many of this host's clients are reading the blob."`
	Members       int      `json:"members" doc:"How many members are connected for it."`

	Began          time.Time `json:"began"`
	Seconds        float64   `json:"seconds" doc:"How long it has taken."`
	StalledSeconds float64   `json:"stalled_seconds,omitempty" doc:"How long nothing of the blob has arrived, over all attempts."`
	Stall          string    `json:"stall,omitempty" doc:"Why nothing arrives."`
	Direct         string    `json:"direct,omitempty" doc:"Why the blob is read straight from the origin, without the store and the fleet."`
	Error          string    `json:"error,omitempty"`
}

// A PullSummary describes all pulls together. Its totals count since the daemon's folder was made.
type PullSummary struct {
	Pulling        int     `json:"pulling" doc:"How many pulls are under way and not stalled."`
	Stalled        int     `json:"stalled"`
	StalledSeconds float64 `json:"stalled_seconds" doc:"The longest stall of a pull that is under way."`
	Missing        int64   `json:"missing_bytes"`
	Rate           int64   `json:"download_rate"`

	BytesBySource BySource `json:"bytes_by_source" doc:"All verified bytes, by the tier of the member that sent them, or under origin."`
	Uploaded      int64    `json:"uploaded_bytes" doc:"The bytes that went to members."`
	Served        int64    `json:"served_bytes" doc:"The bytes that went to this host's clients from the store or a pull."`
	Hits          int64    `json:"hits" doc:"How many reads found all their bytes in the store."`
	Direct        int64    `json:"direct" doc:"How many reads went straight to the origin."`
	Failures      int64    `json:"failures" doc:"How many pulls have failed."`

	Cost         float64      `json:"cost" doc:"The cost of all sources together, at the present prices."`
	CostBySource []SourceCost `json:"cost_by_source" doc:"The cost of every tier, with the nearest first, and then of the origin."`
	DirectCost   float64      `json:"direct_cost" doc:"What the served bytes would have cost, had each client taken them from the origin."`

	Store Store `json:"store"`
}

// A SourceCost says how many pulled bytes came from one source, and what they cost.
type SourceCost struct {
	Source string  `json:"source"`
	Bytes  int64   `json:"bytes"`
	Price  float64 `json:"price" doc:"The price of a GB."`
	Cost   float64 `json:"cost"`
}

// A Store says how full the store of blobs is.
type Store struct {
	Limit     int64 `json:"limit"`
	Used      int64 `json:"used_bytes" doc:"Every blob counts at its whole size, even while it is being pulled."`
	Blobs     int   `json:"blobs"`
	Evictions int64 `json:"evictions"`
}

// A FleetSummary counts the live members of the daemon's fleet, this one included.
type FleetSummary struct {
	Members int          `json:"members"`
	Sites   []MemberSite `json:"sites" doc:"The nearest comes first. Beyond 64 sites, the rest of each tier is one entry with the site *."`
	Problem string       `json:"problem,omitempty" doc:"Why the daemon has not joined, or has not taken its new key file."`
}

// A MemberSite counts the members at one place.
type MemberSite struct {
	Site    string `json:"site"`
	Tier    string `json:"tier"`
	Members int    `json:"members"`
}
