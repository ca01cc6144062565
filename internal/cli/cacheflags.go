package cli

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"

	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/core/index"
	"hither/internal/daemon"
	"hither/internal/discovery/courier"
	"hither/internal/server/tracker"
	"hither/internal/wire/metainfo"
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

// config reads the allow list, and follows it until ctx ends. folder is the daemon's own.
func (f *cacheFlags) config(ctx context.Context, folder string, log *slog.Logger) (cfg daemon.CacheConfig, err error) {
	if f.quota == 0 {
		return cfg, nil
	}
	cfg = daemon.CacheConfig{Quota: int64(f.quota), Rate: int64(f.rate), Trackers: f.trackers}
	if f.allow != "" {
		list, err := tracker.LoadAllowList(f.allow)
		if err != nil {
			return cfg, err
		}
		cfg.Allowed = func(h metainfo.Hash) bool { return list.Has(index.Hash(h)) }
		go list.Follow(ctx, log, "the cache holds nothing")
	}
	if cfg.Dir, err = filepath.Abs(cmp.Or(f.dir, filepath.Join(folder, "cache"))); err == nil {
		err = os.MkdirAll(cfg.Dir, 0o777)
	}
	if err != nil {
		return cfg, fmt.Errorf("cannot make the cache's folder: %w; choose another with --cache-dir", err)
	}
	return cfg, nil
}
