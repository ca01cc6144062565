package cli

import (
	"net/url"

	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/daemon"
	"hither/internal/discovery/courier"
)

// defaultCacheRate leaves most of an office's or a home's link to its users.
const defaultCacheRate = 5_000_000

// cacheFlags are the daemon's flags for the proactive cache.
type cacheFlags struct {
	quota, rate size
	dir, allow  string
	trackers    []string
}

func (f *cacheFlags) register(flags *pflag.FlagSet) {
	f.rate = defaultCacheRate
	flags.Var(&f.quota, "cache", "keep up to this much of what your network is short of, such as 50GB, fetched unasked")
	flags.Var(&f.rate, "cache-rate", "fetch at most this much a second for the cache; 0 is no limit")
	flags.StringVar(&f.dir, "cache-dir", "", "keep the cache in `DIR` (default daemon/cache in the state folder)")
	flags.StringVar(&f.allow, "cache-allow-list", "", "cache only the info-hashes or magnet links in `FILE`")
	flags.StringArrayVar(&f.trackers, "cache-tracker", nil, "also cache what the Hither tracker at `URL` finds critical; may be repeated")
}

// check refuses the flags with which the cache could not work. It ignores them while the cache is off.
func (f *cacheFlags) check(host *hostFlags) error {
	if f.quota == 0 {
		return nil
	}
	if host.noDHT || host.readOnly || host.courier.NoReports || !bool(host.locality) {
		return usageErrorf("--cache works through your network's DHT; leave out --no-dht, --dht-read-only, --no-reports and --locality off")
	}
	if len(f.trackers) > courier.MaxTrackers {
		return usageErrorf("--cache-tracker may be given up to %d times", courier.MaxTrackers)
	}
	for _, link := range f.trackers {
		if u, err := url.Parse(link); err != nil || u.Port() == "" || agent.CheckTracker(link) != nil {
			return usageErrorf("--cache-tracker %.200q is not a tracker's URL with a port; write it like udp://10.0.0.1:6969", link)
		}
	}
	return nil
}

func (f *cacheFlags) config() daemon.CacheConfig {
	return daemon.CacheConfig{Quota: int64(f.quota), Rate: int64(f.rate), Dir: f.dir, Trackers: f.trackers, AllowList: f.allow}
}
