package cli

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"hither/internal/core/index"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/server/tracker/swarms"
)

const (
	maxTrackerInterval = 24 * time.Hour
	// libtorrent announces no more often than this, whatever it is told.
	slowestClient = 5 * time.Minute
	// maxFarLinks is the size of the largest answer.
	maxFarLinks = 200
)

// trackerPolicy is what a tracker does with its swarms.
type trackerPolicy struct {
	interval, lifetime                        time.Duration
	farLinks, maxSwarms, maxPeers, perAddress int
	border                                    string
}

var defaultTrackerPolicy = trackerPolicy{
	interval: 10 * time.Minute, farLinks: 5, border: place.Network.String(),
	maxSwarms: 500_000, maxPeers: 10_000_000, perAddress: 1000,
}

func (p *trackerPolicy) register(flags *pflag.FlagSet) {
	d := defaultTrackerPolicy
	flags.DurationVar(&p.interval, "interval", d.interval, "have clients announce every `TIME`, such as 90s or 30m")
	flags.DurationVar(&p.lifetime, "lifetime", 0, "forget a peer that is silent for `TIME` (default two intervals or 5m, whichever is more, and 1m)")
	flags.IntVar(&p.farLinks, "far-links", d.farLinks, "give a site's stock clients `N` links across the border between them; 0 is no limit")
	flags.StringVar(&p.border, "border", d.border, "count far links at this `LEVEL`: network, area or pop")
	flags.IntVar(&p.maxSwarms, "max-swarms", d.maxSwarms, "track at most `N` torrents")
	flags.IntVar(&p.maxPeers, "max-listed", d.maxPeers, "list at most `N` peers in all")
	flags.IntVar(&p.perAddress, "max-per-address", d.perAddress, "list at most `N` peers of a swarm at one IPv4 address or IPv6 /64")
}

func (p trackerPolicy) check() error {
	switch {
	case p.interval < time.Second || p.interval > maxTrackerInterval:
		return usageErrorf("--interval must be from 1s to 24h")
	case p.lifetime != 0 && (p.lifetime <= p.interval || p.lifetime > 3*maxTrackerInterval):
		return usageErrorf("--lifetime must be longer than the --interval of %v, and at most 72h", p.interval)
	case p.farLinks < 0 || p.farLinks > maxFarLinks:
		return usageErrorf("--far-links must be from 1 to %d, or 0 for no limit", maxFarLinks)
	case p.borderTier() < 0:
		return usageErrorf("--border %.80q is not network, area or pop", p.border)
	case min(p.maxSwarms, p.maxPeers, p.perAddress) < 1:
		return usageErrorf("--max-swarms, --max-listed and --max-per-address must each be 1 or more")
	}
	return nil
}

// borderTier returns -1 if there is none of that name.
func (p trackerPolicy) borderTier() int {
	return slices.IndexFunc([]place.Tier{place.PoP, place.Area, place.Network}, func(t place.Tier) bool {
		return strings.EqualFold(t.String(), strings.TrimSpace(p.border))
	})
}

// store is for a policy that has passed check.
func (p trackerPolicy) store(locator *locate.Locator, log *slog.Logger) swarms.Config {
	if p.lifetime == 0 { // one announce may be lost
		p.lifetime = max(2*p.interval, slowestClient) + time.Minute
	}
	return swarms.Config{
		Index:    index.Config{Geography: locator.KnowsGeography(), PerHost: p.perAddress, FarLinks: p.farLinks, Border: place.Tier(p.borderTier())},
		Lifetime: p.lifetime, MaxSwarms: p.maxSwarms, MaxPeers: p.maxPeers, Log: log,
	}
}

// parseTrackerAddr reads a flag that names where to listen.
func parseTrackerAddr(flag, s string) (netip.AddrPort, error) {
	at, err := parseListen(s)
	if err != nil || s == "" || at.Addr().IsMulticast() {
		return at, usageErrorf("%s %.80q is not ADDR:PORT; write it like :6969, 10.0.0.5:6969 or [2001:db8::5]:6969", flag, s)
	}
	return at, nil
}
