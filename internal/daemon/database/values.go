package database

import (
	"time"

	"hither/internal/agent"
	"hither/internal/core/cache"
	"hither/internal/core/place"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

// The JSON of the types in this file is the stored format.

// An Entry holds a torrent's options and progress. Its size does not depend on the number of
// files, so it is cheap to store often. The torrent's file, its priorities and its record are
// stored separately.
type Entry struct {
	// Link is the magnet link, if the torrent was added as one.
	Link string `json:"link,omitempty"`
	// HasMetadata says that the link's metadata has arrived, and is stored as a torrent file.
	HasMetadata bool   `json:"learned,omitempty"`
	Dir         string `json:"dir"`
	// Only holds the patterns that select files, until the metadata turns them into priorities.
	Only      []string  `json:"only,omitempty"`
	MoveAside bool      `json:"move_aside,omitempty"`
	Added     time.Time `json:"added"`

	Trackers []string `json:"trackers,omitempty"`
	// DefaultTrackers are like Trackers, but are not used if the torrent is private.
	DefaultTrackers []string `json:"default_trackers,omitempty"`
	Peers           []string `json:"peers,omitempty"`
	// LaterSources holds the trackers, web seeds and peers that came with the torrent files and links of
	// later adds of the same torrent.
	LaterSources agent.Sources `json:"more,omitzero"`

	// Cached is set if the torrent is the proactive cache's, and nil if it is the user's.
	Cached *CacheMark `json:"cached,omitempty"`
	// Inherits is set when the user adds a torrent that the cache has. It names the cache's folder,
	// until the content of that has been moved to Dir.
	Inherits string `json:"inherits,omitempty"`

	Paused bool `json:"paused,omitempty"`
	// Conflict says which other torrent has different content at one of this torrent's paths.
	// It stops this torrent until the user resumes it. It is stored so that a restart cannot
	// give the path to the other of the two.
	Conflict string `json:"conflict,omitempty"`
	// Repair says which lost files the user allows the next run to fetch again.
	Repair store.Repair `json:"repair,omitempty"`
	// Order sorts the queue. It is a fraction, so that a move usually changes only one entry.
	Order         float64 `json:"order"`
	UploadLimit   int64   `json:"upload_limit,omitempty"`
	DownloadLimit int64   `json:"download_limit,omitempty"`
	// RatioLimit is nil if the daemon's ratio limit applies.
	RatioLimit *float64 `json:"ratio_limit,omitempty"`

	// Public lets a member of a fleet share the torrent with any peer.
	Public bool `json:"public,omitempty"`
	Publication

	// Wanted is how many bytes the torrent needs in all, and Missing how many of those it lacks.
	Wanted   int64 `json:"wanted"`
	Missing  int64 `json:"missing"`
	Complete bool  `json:"complete"`
	Traffic
}

// A Publication says whether searches find a torrent while it is seeded whole, and by which
// words beside those of its name.
type Publication struct {
	Publish bool     `json:"publish,omitempty"`
	Tags    []string `json:"tags,omitempty"`
}

// Traffic counts the bytes of content that were fetched from each tier, and that were sent.
type Traffic struct {
	ByTier   [place.Tiers]int64 `json:"by_tier"`
	Uploaded int64              `json:"uploaded"`
}

// AddTraffic adds more to t.
func (t *Traffic) AddTraffic(more Traffic) {
	t.Uploaded += more.Uploaded
	for tier, n := range more.ByTier {
		t.ByTier[tier] += n
	}
}

// A CacheMark is what the proactive cache stores about one of its torrents. Copies of an Entry
// share it, so it is replaced and never changed.
type CacheMark struct {
	Criticality cache.Criticality `json:"criticality"`
	// Size is what the torrent counts against the quota. It is 0 until the cache admits it.
	Size int64 `json:"size"`
	// Used is when a peer last fetched from the torrent, and Uploaded how much it had sent by then.
	Used     time.Time `json:"used"`
	Uploaded int64     `json:"uploaded"`
}

// A Ledger is what is stored about the daemon as a whole.
type Ledger struct {
	// Settings holds only the settings that were changed while the daemon ran.
	Settings model.Settings `json:"settings"`
	// Traffic is that of all torrents, removed ones included.
	Traffic
	// Unasked is the part of ByTier that the cache fetched, and that the user has not asked for since.
	Unasked [place.Tiers]int64 `json:"unasked,omitzero"`
	// Pulls is kept apart from the traffic of the torrents.
	Pulls PullTotals `json:"pulls,omitzero"`
	// LeftBehind maps a path to the SHA-256 of a file that a removed torrent left there, and that
	// a watched folder must not add. Copies of a Ledger share the map, so it is replaced and
	// never changed.
	LeftBehind map[string][]byte `json:"left_behind,omitempty"`
}

// PullTotals counts all pulls. Its Traffic is that with members.
type PullTotals struct {
	Traffic
	Origin    int64 `json:"origin"`
	Served    int64 `json:"served"`
	Hits      int64 `json:"hits"`
	Direct    int64 `json:"direct"`
	Failures  int64 `json:"failures"`
	Evictions int64 `json:"evictions"`
}

// A priorityPage holds the first letter of the priority of each of up to filesPerPage files.
type priorityPage struct {
	Letters string `json:"letters"`
}

// filesPerPage is how many files' priorities are stored together. A change to one file writes
// one page, however many files the torrent has.
const filesPerPage = 1024

// An entryV1 is an Entry in format 1, which held the priorities too.
type entryV1 struct {
	Entry
	Priorities agent.Priorities `json:"priorities,omitempty"`
}
