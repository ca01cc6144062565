// Package model holds the values that the daemon takes and returns. Amounts are in bytes, and
// rates in bytes a second.
//
// The native API sends these values as JSON. The names of the types and the tags of their fields
// become its OpenAPI description, so users see any change to either.
package model

import (
	"time"

	"hither/internal/agent"
)

// A State is what a torrent is doing.
type State string

// These are the states. The documentation of [Torrent.State] explains the less obvious ones.
const (
	Queued      State = "queued"
	Metadata    State = "metadata"
	Checking    State = "checking"
	Downloading State = "downloading"
	Seeding     State = "seeding"
	Finished    State = "finished"
	Paused      State = "paused"
	Failed      State = "failed"
	Missing     State = "missing"
	Idle        State = "idle"
)

// States lists every State.
var States = []State{Queued, Metadata, Checking, Downloading, Seeding, Finished, Paused, Failed, Missing, Idle}

// ByTier maps the name of a tier to an amount. A tier whose amount is 0 is left out.
type ByTier map[string]int64

// A Torrent describes one torrent briefly, as a line of the list.
type Torrent struct {
	InfoHash string  `json:"infohash" doc:"The v1 info-hash, or the first 20 bytes of the v2 one."`
	Name     string  `json:"name" doc:"The torrent's author chose this text, so do not trust it."`
	State    State   `json:"state" enum:"queued,metadata,checking,downloading,seeding,finished,paused,failed,missing,idle" doc:"A finished torrent has reached its ratio limit. A missing one waits for its disk to be mounted. An idle one has no file selected."`
	Progress float64 `json:"progress" minimum:"0" maximum:"1" doc:"This is 1 only once the selected files have their final names."`
	Size     int64   `json:"size" doc:"The size of the selected files. It is 0 until the metadata is known."`
	Missing  int64   `json:"missing_bytes"`
	Position int     `json:"position" doc:"The torrent's place in the queue, counted from 1."`
	Dir      string  `json:"dir"`

	Cached      bool    `json:"cached" doc:"The proactive cache fetched the torrent unasked, and may evict it. Add the torrent to keep it."`
	Criticality float32 `json:"criticality,omitempty" minimum:"0" maximum:"1" doc:"How critical the torrent was for the network when the cache fetched it."`

	Public  bool     `json:"public,omitempty" doc:"The daemon shares the torrent with any peer even if it is a member of a fleet."`
	Publish bool     `json:"publish,omitempty" doc:"Searches find the torrent while it is seeded whole."`
	Tags    []string `json:"tags,omitempty"`

	Peers       int     `json:"peers"`
	Mates       int     `json:"mates"`
	DownRate    int64   `json:"download_rate"`
	UpRate      int64   `json:"upload_rate"`
	BytesByTier ByTier  `json:"bytes_by_tier" doc:"The bytes that were fetched and verified, in all runs of the torrent."`
	Uploaded    int64   `json:"uploaded_bytes"`
	Ratio       float64 `json:"ratio" doc:"The uploaded bytes divided by the size."`

	Stall string    `json:"stall,omitempty" doc:"The reason why nothing arrives."`
	Error string    `json:"error,omitempty" doc:"The reason why the torrent has failed, or which of its files are missing."`
	Added time.Time `json:"added"`
}

// A Detail describes one torrent in full, except for its files.
type Detail struct {
	Torrent
	Magnet        string   `json:"magnet"`
	Private       bool     `json:"private"`
	UploadLimit   int64    `json:"upload_limit"`
	DownloadLimit int64    `json:"download_limit"`
	RatioLimit    *float64 `json:"ratio_limit" doc:"This is null if the daemon's ratio limit applies."`

	PieceLength int64     `json:"piece_length"`
	Pieces      string    `json:"pieces" doc:"One character for each piece: . is missing, - is not wanted, ~ is under way, and = was held before this run. A digit from 0 to 7 is the tier that the piece came from, where 0 is pop."`
	Connections []Peer    `json:"connections" doc:"The connected peers, with the nearest first."`
	Trackers    []Tracker `json:"trackers"`
}

// A Peer describes one connection of a torrent.
type Peer struct {
	Address   string  `json:"address"`
	Client    string  `json:"client" doc:"The peer chose this text, so do not trust it."`
	Site      string  `json:"site"`
	Tier      string  `json:"tier"`
	Progress  float64 `json:"progress"`
	DownRate  int64   `json:"download_rate"`
	UpRate    int64   `json:"upload_rate"`
	Encrypted bool    `json:"encrypted"`
	WebSeed   bool    `json:"web_seed"`
}

// A Tracker describes the latest announce to one tracker.
type Tracker struct {
	URL      string `json:"url" doc:"The tracker's URL without its path, which may hold a passkey."`
	Answered bool   `json:"answered"`
	Peers    int    `json:"peers"`
	Error    string `json:"error,omitempty"`
	Warning  string `json:"warning,omitempty" doc:"The tracker chose this text, so do not trust it."`
}

// A File describes one file of a torrent.
type File struct {
	Index    int            `json:"index"`
	Path     string         `json:"path" doc:"The torrent's author chose this text, so do not trust it."`
	Size     int64          `json:"size"`
	Progress float64        `json:"progress"`
	Priority agent.Priority `json:"priority" enum:"skip,low,normal,high"`
	URL      string         `json:"url" doc:"The path that streams the file. It has a key that opens this file alone."`
}

// An Add is a request to add a torrent.
type Add struct {
	Source          string   `json:"source,omitempty" doc:"A magnet link, an info-hash or a torrent's http(s) URL."`
	File            []byte   `json:"torrent,omitempty" doc:"A torrent file, in place of source."`
	Dir             string   `json:"dir,omitempty" doc:"The folder for the content. The default is the daemon's --dir, and a relative path starts there."`
	Only            []string `json:"only,omitempty" maxItems:"1000" doc:"Patterns that select files, as for hither get --only."`
	Trackers        []string `json:"trackers,omitempty" maxItems:"1000"`
	DefaultTrackers []string `json:"default_trackers,omitempty" maxItems:"1000" doc:"These are like trackers, but are not used if the torrent is private."`
	Peers           []string `json:"peers,omitempty" maxItems:"1000" doc:"Peers to connect to, as HOST:PORT."`
	Paused          bool     `json:"paused,omitempty"`
	MoveAside       bool     `json:"move_aside,omitempty" doc:"Rename unrelated files that are in the way."`
	Public          bool     `json:"public,omitempty" doc:"Share it with any peer. Otherwise a member of a fleet shares it only with members."`
	Publish         bool     `json:"publish,omitempty" doc:"Let searches find the torrent, once it is whole."`
	Tags            []string `json:"tags,omitempty" doc:"More words by which searches find the torrent. They need publish."`
}

// A Change is a request to change a torrent. A field that is nil leaves that option as it is.
type Change struct {
	Paused        *bool     `json:"paused,omitempty" doc:"The value false also retries a torrent that has failed."`
	Repair        bool      `json:"repair,omitempty" doc:"Resume the torrent, and fetch again every selected file that is gone or has changed, even one that was there before the torrent. A changed file is moved aside."`
	Position      *int      `json:"position,omitempty" minimum:"1"`
	UploadLimit   *int64    `json:"upload_limit,omitempty" minimum:"0" doc:"0 is no limit."`
	DownloadLimit *int64    `json:"download_limit,omitempty" minimum:"0" doc:"0 is no limit."`
	RatioLimit    *float64  `json:"ratio_limit,omitempty" minimum:"-1" doc:"0 is no limit, and -1 makes the daemon's limit apply again."`
	Public        *bool     `json:"public,omitempty" doc:"Whether a member of a fleet shares the torrent with any peer."`
	Publish       *bool     `json:"publish,omitempty" doc:"The value false also removes the torrent's tags."`
	Tags          *[]string `json:"tags,omitempty"`
}

// A FileChange is a request to give some files a priority.
type FileChange struct {
	Priority agent.Priority `json:"priority" enum:"skip,low,normal,high"`
	Indexes  []int          `json:"indexes,omitempty"`
	Patterns []string       `json:"patterns,omitempty" maxItems:"1000" doc:"Patterns that select files, as for hither get --only."`
}

// A Summary describes the whole daemon at one moment.
type Summary struct {
	Site     string        `json:"site"`
	Listen   string        `json:"listen" doc:"The address at which peers reach the daemon."`
	Dir      string        `json:"dir"`
	Torrents map[State]int `json:"torrents"`
	Peers    int           `json:"peers"`
	DownRate int64         `json:"download_rate"`
	UpRate   int64         `json:"upload_rate"`

	RateByTier  ByTier `json:"rate_by_tier"`
	BytesByTier ByTier `json:"bytes_by_tier" doc:"All bytes that were ever fetched and verified, including those of removed torrents."`
	Uploaded    int64  `json:"uploaded_bytes"`
	Costs
	Settings Settings `json:"settings"`
	Cache    *Cache   `json:"cache,omitempty" doc:"This is absent while the cache is off."`

	Pulls PullSummary   `json:"pulls" doc:"Pulls are counted here alone. The rates, bytes and costs above are those of torrents."`
	Fleet *FleetSummary `json:"fleet,omitempty" doc:"This is absent if the daemon is in no fleet."`
}

// A Cache describes the proactive cache at one moment.
type Cache struct {
	Quota   int64 `json:"quota"`
	Held    int64 `json:"held_bytes" doc:"The space that the cache's torrents take once they are whole."`
	Entries int   `json:"entries"`
}

// Removed names a torrent that is gone, and says what became of its files.
type Removed struct {
	InfoHash string `json:"infohash"`
	Name     string `json:"name"`

	Deleted      bool   `json:"deleted" doc:"The torrent had files, and all of them were deleted."`
	DeletedFiles int    `json:"deleted_files" doc:"How many files were deleted, whole or unfinished."`
	KeptShared   int    `json:"kept_shared" doc:"How many files were not deleted because another torrent uses them."`
	KeptChanged  int    `json:"kept_changed" doc:"How many files were not deleted because they have changed, or could not be verified."`
	KeptUnowned  int    `json:"kept_unowned" doc:"How many files were not deleted because they were never the torrent's, or are reached through your links."`
	Message      string `json:"message" doc:"The same result in words. It has the names of torrents, so do not trust it."`
}
