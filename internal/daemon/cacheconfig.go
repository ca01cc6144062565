package daemon

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"hither/internal/core/index"
	"hither/internal/server/tracker"
	"hither/internal/wire/metainfo"
)

// CacheConfig describes the proactive cache, which fetches what the network is short of.
type CacheConfig struct {
	// Quota is how many bytes the cache may hold. The cache is off while it is 0.
	Quota int64
	// Rate is how many bytes a second the cache may fetch. If it is 0, there is no limit.
	Rate int64
	// Dir gets a new folder for each torrent of the cache. The default is in the daemon's folder.
	Dir string
	// Trackers are trusted to say what is critical. The cache's torrents are announced to them.
	Trackers []string
	// AllowList names a file with the only info-hashes that may be cached. If it is empty, all may.
	AllowList string
}

// prepare reads the allow list, and creates Dir and makes its path absolute. It does nothing if
// the cache is off.
func (c *CacheConfig) prepare(daemonFolder string) (allowed allowList, err error) {
	if c.Quota == 0 {
		return allowed, nil
	}
	if c.AllowList != "" {
		if allowed.list, err = tracker.LoadAllowList(c.AllowList); err != nil {
			return allowed, err
		}
	}
	if c.Dir, err = filepath.Abs(cmp.Or(c.Dir, filepath.Join(daemonFolder, "cache"))); err == nil {
		err = os.MkdirAll(c.Dir, 0o777)
	}
	if err != nil {
		return allowed, fmt.Errorf("cannot make the cache's folder: %w; choose another with --cache-dir", err)
	}
	return allowed, nil
}

// An allowList says which torrents the cache may hold. Its zero value allows all.
type allowList struct{ list *tracker.List[index.Hash] }

func (a allowList) has(id metainfo.Hash) bool { return a.list == nil || a.list.Has(index.Hash(id)) }

// follow reads the file again whenever it changes, until ctx ends.
func (a allowList) follow(ctx context.Context, log *slog.Logger) {
	if a.list != nil {
		a.list.Follow(ctx, log, "the cache holds nothing")
	}
}
