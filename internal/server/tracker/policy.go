package tracker

import (
	"log/slog"
	"time"

	"hither/internal/core/index"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/server/tracker/swarms"
)

// slowestClient is the shortest interval at which libtorrent announces, whatever a tracker tells it.
const slowestClient = 5 * time.Minute

// A Policy says how a tracker keeps its swarms, and how large they may grow.
type Policy struct {
	// Interval is the time that clients are told to leave between announces.
	Interval time.Duration
	// Lifetime is how long a silent peer stays listed. If it is zero, it follows from Interval.
	Lifetime time.Duration
	// FarLinks is how many links across the Border the stock clients of one site get between them. Zero is no limit.
	FarLinks int
	Border   place.Tier

	MaxSwarms, MaxPeers int
	// MaxPerAddress bounds the peers of one swarm at one IPv4 address or IPv6 /64.
	MaxPerAddress int
}

// DefaultPolicy returns the policy of a tracker whose operator has changed nothing.
func DefaultPolicy() Policy {
	return Policy{
		Interval: 10 * time.Minute, FarLinks: 5, Border: place.Network,
		MaxSwarms: 500_000, MaxPeers: 10_000_000, MaxPerAddress: 1000,
	}
}

// storeConfig returns the configuration of a store that keeps the swarms in memory only.
func (p Policy) storeConfig(locator *locate.Locator, log *slog.Logger) swarms.Config {
	if p.Lifetime == 0 {
		// A peer stays listed even if one of its announces is lost.
		p.Lifetime = max(2*p.Interval, slowestClient) + time.Minute
	}
	return swarms.Config{
		Index:    index.Config{Geography: locator.KnowsGeography(), PerHost: p.MaxPerAddress, FarLinks: p.FarLinks, Border: p.Border},
		Lifetime: p.Lifetime, MaxSwarms: p.MaxSwarms, MaxPeers: p.MaxPeers, Log: log,
	}
}
