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
	InfoHash string  `json:"infohash" doc:"The v1 info-hash, or the first 20 bytes of the v2 one"`
	Name     string  `json:"name" doc:"Text from a stranger"`
	State    State   `json:"state" enum:"queued,metadata,checking,downloading,seeding,finished,paused,failed,missing,idle" doc:"finished means that it has reached its ratio, missing that its disk is not mounted, and idle that no file is selected"`
	Progress float64 `json:"progress" minimum:"0" maximum:"1" doc:"1 only once the selected files have their final names"`
	Size     int64   `json:"size" doc:"Of the selected files; 0 until the metadata is known"`
	Missing  int64   `json:"missing_bytes"`
	Position int     `json:"position" doc:"In the queue, from 1"`
	Dir      string  `json:"dir"`

	Cached      bool    `json:"cached" doc:"The proactive cache fetched it unasked, and may evict it. Add it to keep it."`
	Criticality float32 `json:"criticality,omitempty" minimum:"0" maximum:"1" doc:"For which the cache fetched it"`

	Publish bool     `json:"publish,omitempty" doc:"Searches find it while it is seeded whole"`
	Tags    []string `json:"tags,omitempty"`

	Peers       int     `json:"peers"`
	Mates       int     `json:"mates"`
	DownRate    int64   `json:"download_rate"`
	UpRate      int64   `json:"upload_rate"`
	BytesByTier ByTier  `json:"bytes_by_tier" doc:"Fetched and verified in all runs"`
	Uploaded    int64   `json:"uploaded_bytes"`
	Ratio       float64 `json:"ratio" doc:"Uploaded over size"`

	Stall string    `json:"stall,omitempty" doc:"Why nothing arrives"`
	Error string    `json:"error,omitempty" doc:"Why it has failed, or what is missing"`
	Added time.Time `json:"added"`
}

// A Detail describes one torrent in full, except for its files.
type Detail struct {
	Torrent
	Magnet        string   `json:"magnet"`
	Private       bool     `json:"private"`
	UploadLimit   int64    `json:"upload_limit"`
	DownloadLimit int64    `json:"download_limit"`
	RatioLimit    *float64 `json:"ratio_limit" doc:"null if the daemon's holds"`

	PieceLength int64     `json:"piece_length"`
	Pieces      string    `json:"pieces" doc:"A character each: . missing, - not wanted, ~ under way, = held from before this run, or 0 to 7 for the tier that it came from, pop first"`
	Connections []Peer    `json:"connections" doc:"Nearest first"`
	Trackers    []Tracker `json:"trackers"`
}

// A Peer describes one connection of a torrent.
type Peer struct {
	Address   string  `json:"address"`
	Client    string  `json:"client" doc:"Text from a stranger"`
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
	URL      string `json:"url" doc:"Without its path, which may hold a passkey"`
	Answered bool   `json:"answered"`
	Peers    int    `json:"peers"`
	Error    string `json:"error,omitempty"`
	Warning  string `json:"warning,omitempty" doc:"Text from a stranger"`
}

// A File describes one file of a torrent.
type File struct {
	Index    int            `json:"index"`
	Path     string         `json:"path" doc:"Text from a stranger"`
	Size     int64          `json:"size"`
	Progress float64        `json:"progress"`
	Priority agent.Priority `json:"priority" enum:"skip,low,normal,high"`
	URL      string         `json:"url" doc:"The path that streams it, with a key that opens this file alone"`
}

// An Add is a request to add a torrent.
type Add struct {
	Source          string   `json:"source,omitempty" doc:"A magnet link, an info-hash or a torrent's http(s) URL"`
	File            []byte   `json:"torrent,omitempty" doc:"A torrent file, in place of source"`
	Dir             string   `json:"dir,omitempty" doc:"Relative to the daemon's --dir, which is the default"`
	Only            []string `json:"only,omitempty" maxItems:"1000" doc:"Patterns, as for get --only"`
	Trackers        []string `json:"trackers,omitempty" maxItems:"1000"`
	DefaultTrackers []string `json:"default_trackers,omitempty" maxItems:"1000" doc:"Like trackers, but not used if the torrent is private"`
	Peers           []string `json:"peers,omitempty" maxItems:"1000" doc:"As HOST:PORT"`
	Paused          bool     `json:"paused,omitempty"`
	MoveAside       bool     `json:"move_aside,omitempty" doc:"Rename unrelated files that are in the way"`
	Publish         bool     `json:"publish,omitempty" doc:"Let searches find it, once it is whole"`
	Tags            []string `json:"tags,omitempty" doc:"With publish, more words by which they do"`
}

// A Change is a request to change a torrent. A field that is nil leaves that option as it is.
type Change struct {
	Paused        *bool     `json:"paused,omitempty" doc:"false also retries one that has failed"`
	Repair        bool      `json:"repair,omitempty" doc:"Resume it, and fetch again every selected file that is gone or has changed, even one that was there before the torrent. A changed file is moved aside."`
	Position      *int      `json:"position,omitempty" minimum:"1"`
	UploadLimit   *int64    `json:"upload_limit,omitempty" minimum:"0" doc:"0 is none"`
	DownloadLimit *int64    `json:"download_limit,omitempty" minimum:"0"`
	RatioLimit    *float64  `json:"ratio_limit,omitempty" minimum:"-1" doc:"0 is none, and -1 the daemon's"`
	Publish       *bool     `json:"publish,omitempty" doc:"false also drops its tags"`
	Tags          *[]string `json:"tags,omitempty"`
}

// A FileChange is a request to give some files a priority.
type FileChange struct {
	Priority agent.Priority `json:"priority" enum:"skip,low,normal,high"`
	Indexes  []int          `json:"indexes,omitempty"`
	Patterns []string       `json:"patterns,omitempty" maxItems:"1000" doc:"As for get --only"`
}

// A Summary describes the whole daemon at one moment.
type Summary struct {
	Site     string        `json:"site"`
	Listen   string        `json:"listen" doc:"Where peers reach it"`
	Dir      string        `json:"dir"`
	Torrents map[State]int `json:"torrents"`
	Peers    int           `json:"peers"`
	DownRate int64         `json:"download_rate"`
	UpRate   int64         `json:"upload_rate"`

	RateByTier  ByTier `json:"rate_by_tier"`
	BytesByTier ByTier `json:"bytes_by_tier" doc:"Fetched and verified ever, by removed torrents too"`
	Uploaded    int64  `json:"uploaded_bytes"`
	Costs
	Settings Settings `json:"settings"`
	Cache    *Cache   `json:"cache,omitempty" doc:"Absent while it is off"`
}

// A Cache describes the proactive cache at one moment.
type Cache struct {
	Quota   int64 `json:"quota"`
	Held    int64 `json:"held_bytes" doc:"What its entries take once they are whole"`
	Entries int   `json:"entries"`
}

// Removed names a torrent that is gone, and says what became of its files.
type Removed struct {
	InfoHash string `json:"infohash"`
	Name     string `json:"name"`

	Deleted      bool   `json:"deleted" doc:"It had files, and all of them were deleted"`
	DeletedFiles int    `json:"deleted_files" doc:"Whole and unfinished ones"`
	KeptShared   int    `json:"kept_shared" doc:"Files that were to be deleted, but that another torrent uses"`
	KeptChanged  int    `json:"kept_changed" doc:"Likewise, but that have changed or could not be verified"`
	KeptUnowned  int    `json:"kept_unowned" doc:"Likewise, but that were never the torrent's, or are reached through your links"`
	Message      string `json:"message" doc:"The same in words; it has text from strangers"`
}
