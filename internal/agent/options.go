package agent

import (
	"slices"

	"hither/internal/engine"
)

// Options say how to fetch a torrent.
type Options struct {
	Dir        string
	Only       []string // These patterns outrank Priorities, which outrank the choice of a link.
	Priorities Priorities
	// Trackers and Peers are the user's choice, and are used beside those of the source.
	Trackers, Peers []string
	// DefaultTrackers are those of the configuration, which no private torrent goes to.
	DefaultTrackers []string
	// More is what other sources of the same torrent have named.
	More            Sources
	Seed, MoveAside bool
	Publish         bool // Searches find the torrent once it is whole, by its name and by Tags.
	Tags            []string

	// Public lets a member of a fleet share the torrent with everyone, and not only with members.
	Public bool
	// These are as in engine.Spec.
	Automatic bool
	Allowance int64
	Changed   func()

	// Keeper, if set, remembers the download between runs.
	Keeper Keeper
}

// Sources are trackers, web seeds and peers that a torrent file or a link names.
type Sources struct {
	Trackers []string `json:"trackers,omitempty"`
	WebSeeds []string `json:"web_seeds,omitempty"`
	Peers    []string `json:"peers,omitempty"`
}

// spec describes a source to the engine. The caller adds Open, and any metadata that an earlier run saved.
func (opt *Options) spec(src Source) engine.Spec {
	link := src.Magnet
	spec := engine.Spec{
		Hash: link.ID(), HashV2: link.HashV2, Info: src.Info,
		Peers: opt.Peers, LinkPeers: slices.Concat(link.Peers, opt.More.Peers), WebSeeds: slices.Concat(link.WebSeeds, opt.More.WebSeeds),
		Trackers:        separateLists(opt.More.Trackers), // These come first, since a private torrent's new passkey replaces the old.
		NamedTrackers:   separateLists(opt.Trackers),
		DefaultTrackers: separateLists(Without(opt.DefaultTrackers, opt.Trackers, link.Trackers, opt.More.Trackers)),
		Seed:            opt.Seed, Publish: opt.Publish, Tags: opt.Tags, Automatic: opt.Automatic, Allowance: opt.Allowance, Changed: opt.Changed,
		MembersOnly: !opt.Public,
	}
	if src.Torrent == nil {
		spec.Trackers = append(spec.Trackers, separateLists(link.Trackers)...)
		return spec
	}
	spec.Info, spec.Nodes = src.Torrent.Info, src.Torrent.Nodes
	if len(src.Torrent.Trackers) > 0 {
		spec.Trackers = append(spec.Trackers, src.Torrent.Trackers)
	}
	return spec
}

// separateLists puts each tracker in a list of its own, so that all are announced to side by side.
func separateLists(trackers []string) (lists []engine.Tiers) {
	for _, tracker := range trackers {
		lists = append(lists, engine.Tiers{{tracker}})
	}
	return lists
}

// Without returns the items of list that are in none of the known lists, without duplicates.
func Without(list []string, known ...[]string) (rest []string) {
	seen := map[string]bool{}
	for _, item := range slices.Concat(known...) {
		seen[item] = true
	}
	for _, item := range list {
		if !seen[item] {
			rest, seen[item] = append(rest, item), true
		}
	}
	return rest
}
