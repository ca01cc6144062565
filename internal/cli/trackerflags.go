package cli

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"hither/internal/core/place"
	"hither/internal/server/tracker"
)

const (
	// maxTrackerInterval catches a slip of the unit, since no one wants rarer announces.
	maxTrackerInterval = 24 * time.Hour
	// maxFarLinks is the number of peers in the tracker's largest answer.
	maxFarLinks = 200
)

// trackerPolicyFlags are the flags that say how a tracker keeps its swarms.
type trackerPolicyFlags struct {
	policy tracker.Policy // all but its Border
	border string
}

func (f *trackerPolicyFlags) register(flags *pflag.FlagSet) {
	p, d := &f.policy, tracker.DefaultPolicy()
	flags.DurationVar(&p.Interval, "interval", d.Interval, "have clients announce every `TIME`, such as 90s or 30m")
	flags.DurationVar(&p.Lifetime, "lifetime", 0, "forget a peer that is silent for `TIME` (default two intervals or 5m, whichever is more, and 1m)")
	flags.IntVar(&p.FarLinks, "far-links", d.FarLinks, "give a site's stock clients `N` links across the border between them; 0 is no limit")
	flags.StringVar(&f.border, "border", d.Border.String(), "count far links at this `LEVEL`: network, area or pop")
	flags.IntVar(&p.MaxSwarms, "max-swarms", d.MaxSwarms, "track at most `N` torrents")
	flags.IntVar(&p.MaxPeers, "max-listed", d.MaxPeers, "list at most `N` peers in all")
	flags.IntVar(&p.MaxPerAddress, "max-per-address", d.MaxPerAddress, "list at most `N` peers of a swarm at one IPv4 address or IPv6 /64")
}

// parse checks the flags, and returns the policy that they give.
func (f *trackerPolicyFlags) parse() (tracker.Policy, error) {
	p, tiers := f.policy, []place.Tier{place.PoP, place.Area, place.Network}
	border := slices.IndexFunc(tiers, func(t place.Tier) bool { return strings.EqualFold(t.String(), strings.TrimSpace(f.border)) })
	switch {
	case p.Interval < time.Second || p.Interval > maxTrackerInterval:
		return p, usageErrorf("--interval must be from 1s to 24h")
	case p.Lifetime != 0 && (p.Lifetime <= p.Interval || p.Lifetime > 3*maxTrackerInterval):
		return p, usageErrorf("--lifetime must be longer than the --interval of %v, and at most 72h", p.Interval)
	case p.FarLinks < 0 || p.FarLinks > maxFarLinks:
		return p, usageErrorf("--far-links must be from 1 to %d, or 0 for no limit", maxFarLinks)
	case border < 0:
		return p, usageErrorf("--border %.80q is not network, area or pop", f.border)
	case min(p.MaxSwarms, p.MaxPeers, p.MaxPerAddress) < 1:
		return p, usageErrorf("--max-swarms, --max-listed and --max-per-address must each be 1 or more")
	}
	p.Border = tiers[border]
	return p, nil
}

// parseTrackerAddr parses the value of a flag that names an address for a server to listen on.
func parseTrackerAddr(flag, s string) (netip.AddrPort, error) {
	at, err := parseListen(s)
	if err != nil || s == "" || at.Addr().IsMulticast() {
		return at, usageErrorf("%s %.80q is not ADDR:PORT; write it like :6969, 10.0.0.5:6969 or [2001:db8::5]:6969", flag, s)
	}
	return at, nil
}
