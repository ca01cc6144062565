package daemon

import (
	"time"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

// An entry is what is stored of a torrent, beside its file, its priorities and its record.
// Its size does not depend on the number of files.
type entry struct {
	Link      string    `json:"link,omitempty"`    // if it was added as one
	Learned   bool      `json:"learned,omitempty"` // the link's metadata is stored
	Dir       string    `json:"dir"`
	Only      []string  `json:"only,omitempty"` // until the metadata turns them into priorities
	MoveAside bool      `json:"move_aside,omitempty"`
	Added     time.Time `json:"added"`

	Trackers        []string      `json:"trackers,omitempty"`
	DefaultTrackers []string      `json:"default_trackers,omitempty"`
	Peers           []string      `json:"peers,omitempty"`
	More            agent.Sources `json:"more,omitzero"` // from the sources of later adds

	Cached   *cacheMark `json:"cached,omitempty"`   // nil if it is the user's
	Inherits string     `json:"inherits,omitempty"` // a folder of the cache whose content is yet to be moved to Dir

	Paused bool `json:"paused,omitempty"`
	// Conflict says which other torrent has other content at one of its paths. It holds the
	// torrent until the user resumes it, so that no restart reopens the question.
	Conflict string `json:"conflict,omitempty"`
	// Repair is what the user allows the next run to fetch again.
	Repair        store.Repair `json:"repair,omitempty"`
	Order         float64      `json:"order"` // a fraction, so that a move changes one entry
	UploadLimit   int64        `json:"upload_limit,omitempty"`
	DownloadLimit int64        `json:"download_limit,omitempty"`
	RatioLimit    *float64     `json:"ratio_limit,omitempty"`

	publication

	Wanted   int64 `json:"wanted"`
	Missing  int64 `json:"missing"`
	Complete bool  `json:"complete"`
	traffic
}

type traffic struct {
	ByTier   [place.Tiers]int64 `json:"by_tier"`
	Uploaded int64              `json:"uploaded"`
}

// A ledger is what is stored of the daemon itself.
type ledger struct {
	Settings model.Settings `json:"settings"` // those that were changed while it ran
	traffic
	// Unasked is the part of ByTier that the cache fetched, and that the user has not asked for since.
	Unasked [place.Tiers]int64 `json:"unasked,omitzero"`
	// LeftBehind has the SHA-256 of each file that a removed torrent has left where a watched
	// folder would take it, by its path. It is replaced, never changed.
	LeftBehind map[string][]byte `json:"left_behind,omitempty"`
}

// pageSize is how many files' priorities are stored together. A change to one file writes one page.
const pageSize = 1024

// A priorityPage has the first letter of the priority of each of its files.
type priorityPage struct {
	Letters string `json:"letters"`
}
