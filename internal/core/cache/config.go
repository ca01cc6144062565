// Package cache decides which content the hosts of a network fetch before any user asks for
// it. It follows Ciminiera and others, "Design and implementation of locality-aware P2P system".
//
// There are three roles:
//
//   - An index is a tracker, or a member of the network's DHT. It keeps a [Ledger] of the
//     network's downloads, from which it computes each content's [Criticality]. A download
//     reports its progress to the indexes at the times that its [Schedule] gives.
//   - Every peer keeps a [View] of the critical contents that it has heard of, which are called
//     hints. It gossips them to its mates.
//   - A peer that runs a [Cache] takes the best hint of its view, claims that content at the
//     indexes, and fetches it if their [Answers] grant the claim.
//
// A report does not name its sender, so anyone can make up many. An index therefore counts
// reports only as far as its own [Census] confirms them, and a cache treats a hint only as a
// reason to ask the indexes.
//
// Methods take the time since any fixed moment, and that time must not go backwards. No type
// is safe for concurrent use.
package cache

import "time"

// Config holds the periods and limits. Many values may share one Config, which must not change
// while they do.
type Config struct {
	// Threshold is the number of users' downloads below which no content is critical.
	Threshold int
	// Floor is the lowest criticality that is worth a hint or a fetch.
	Floor Criticality
	// MaxFetchers is how many caches of a network may fetch one content at the same time.
	MaxFetchers int

	// Refresh is the longest pause between two reports of a download.
	Refresh time.Duration
	// Timeout is how long a ledger keeps a download that has stopped reporting.
	Timeout time.Duration
	// ClaimTimeout is how long a ledger keeps a claim that no report follows. A cache waits as long
	// for the metadata of the content that it has claimed.
	ClaimTimeout time.Duration
	// Downloads is how many downloads a ledger holds.
	Downloads int

	// Sample is how many hints a reply or a gossip message has. A view keeps no more than that
	// from one source.
	Sample int
	// Hints is how many hints a view holds.
	Hints int
	// HintLife is how long a view keeps a hint.
	HintLife time.Duration

	// Entries is how many entries a cache holds.
	Entries int
	// MinStay is how long a new entry is safe from eviction.
	MinStay time.Duration
	// HalfLife is the time in which an entry loses half its worth if nobody fetches from it.
	HalfLife time.Duration
	// MaxAvoided is how many contents a cache remembers that it must not claim for a while.
	MaxAvoided int
}

// Defaults returns the configuration that Hither ships with.
func Defaults() *Config {
	return &Config{
		Threshold:   3, // One host cannot reach this, even if it announces over both IPv4 and IPv6.
		Floor:       1.0 / maxDownloadsPerCopy,
		MaxFetchers: 2, // With two, one slow cache does not hold up the network.

		Refresh:      10 * time.Minute,
		Timeout:      25 * time.Minute, // A download survives the loss of one report.
		ClaimTimeout: time.Minute,
		Downloads:    100_000,

		Sample:   8,
		Hints:    32,
		HintLife: 10 * time.Minute,

		Entries:    1000,
		MinStay:    time.Hour,
		HalfLife:   12 * time.Hour,
		MaxAvoided: 256,
	}
}
