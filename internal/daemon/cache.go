package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"hither/internal/agent"
	"hither/internal/base/sleep"
	"hither/internal/core/cache"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/discovery/courier"
	"hither/internal/wire/metainfo"
)

const (
	// tidyEvery is how often the cache looks for torrents that it must drop.
	tidyEvery = time.Second
	// placeTimeout is ample time for DNS and an ISP's server to name this host's network.
	placeTimeout = 15 * time.Second
)

// These are the reasons for which the cache drops a torrent.
var (
	errPrivate    = errors.New("it is private")
	errNoRoom     = errors.New("it does not fit beside what is newer or worthier")
	errEvicted    = errors.New("its room is needed")
	errNotAllowed = errors.New("it is not on the allow list")
	errNoSource   = errors.New("no peer sends it")
)

// A timedCache is a cache.Cache together with the clock that gives the times for its methods.
type timedCache struct {
	*cache.Cache
	now func() time.Duration
}

// A cacheFiller carries out the decisions of package cache. Each entry of the cache is a job like
// the user's, whose Cached field is set.
type cacheFiller struct {
	table   *table
	saver   *saver
	adder   *adder
	remover *remover
	courier *courier.Courier // This finds out what the network is short of, and asks for permission to fetch it.
	allowed allowList
	cfg     CacheConfig
	rules   *cache.Config
	log     *slog.Logger
}

// newCacheFiller returns nil if the cache is off. Otherwise it gives the table its cache, with
// the stored jobs that were admitted in earlier runs.
func newCacheFiller(t *table, s *saver, a *adder, rm *remover, c *courier.Courier, allowed allowList, cfg *Config) *cacheFiller {
	if cfg.Cache.Quota == 0 {
		return nil
	}
	if c == nil {
		cfg.Log.Warn("the cache is off, since the DHT is")
		return nil
	}
	f := &cacheFiller{table: t, saver: s, adder: a, remover: rm, courier: c, allowed: allowed, cfg: cfg.Cache, rules: cache.Defaults(), log: cfg.Log}
	t.Lock()
	defer t.Unlock()
	now := c.Now()
	var entries []cache.Entry
	for _, j := range t.list.jobs {
		if mark := j.Cached; mark != nil && mark.Size > 0 {
			entries = append(entries, cache.Entry{
				Hint: cache.Hint{Hash: cache.Hash(j.id), Criticality: mark.Criticality},
				Size: mark.Size, Added: now - time.Since(j.Added), Used: now - time.Since(mark.Used),
			})
		}
	}
	t.cache = &timedCache{cache.New(f.rules, cfg.Cache.Quota, entries...), c.Now}
	return f
}

// start evicts what exceeds the quota, and then starts the goroutines that run until ctx ends.
func (f *cacheFiller) start(ctx context.Context, tasks *sync.WaitGroup) {
	f.table.Lock()
	evicted := f.table.cache.Trim(f.table.cache.now())
	f.table.Unlock()
	if err := f.evict(evicted); err != nil {
		f.log.Warn("cannot shrink the cache to its quota", "cause", err)
	}
	go f.allowed.follow(ctx, f.log)
	tasks.Go(func() { f.fill(ctx) })
	tasks.Go(func() {
		for sleep.For(ctx, tidyEvery) {
			f.tidy()
		}
	})
	tasks.Go(func() {
		if sleep.For(ctx, placeTimeout) && f.courier.Network() == "" {
			f.log.Warn("the cache is idle, since this host's network is not known; give --site or --sites")
		}
	})
}

// fill claims and fetches one content after another, whenever the daemon has nothing else to fetch.
// A claim here is a request to the network's indexes for permission to cache a content. It has
// nothing to do with a job's claims on paths.
func (f *cacheFiller) fill(ctx context.Context) {
	t := f.table
	for {
		t.Lock()
		pause := t.cache.ClaimPause()
		t.Unlock()
		if !sleep.For(ctx, pause) {
			return
		}
		hint, ok := f.nextHint(ctx)
		if !ok {
			continue
		}
		hint.Criticality = f.courier.Claim(ctx, hint.Hash, f.cfg.Trackers)
		t.Lock()
		granted := t.cache.Answered(t.cache.now(), hint)
		t.Unlock()
		if !granted {
			continue
		}
		if err := f.startFetch(hint); err != nil {
			f.log.Warn("cannot add to the cache", "infohash", metainfo.Hash(hint.Hash), "cause", err)
			f.courier.Release(hint.Hash)
		}
	}
}

// nextHint waits for a hint that is worth a claim. It returns none as soon as the cache may not claim.
func (f *cacheFiller) nextHint(ctx context.Context) (hint cache.Hint, ok bool) {
	t := f.table
	f.courier.Await(ctx, f.cfg.Trackers, func(now time.Duration, v *cache.View) (done bool) {
		t.Lock()
		defer t.Unlock()
		if !t.schedule.cacheLoad().MayClaim() {
			return true
		}
		hint, ok = t.cache.Next(now, v, f.wantsLocked)
		return ok
	})
	return hint, ok
}

// wantsLocked reports whether a content is on the allow list, and not among the daemon's torrents.
func (f *cacheFiller) wantsLocked(hash cache.Hash) bool {
	return f.table.list.byID[metainfo.Hash(hash)] == nil && f.allowed.has(metainfo.Hash(hash))
}

// startFetch adds a content as a magnet link, as a user would, so that peers see no difference.
func (f *cacheFiller) startFetch(agreed cache.Hint) error {
	link := metainfo.Magnet{Hash: metainfo.Hash(agreed.Hash), Trackers: f.cfg.Trackers}
	j, err := newJob(agent.Source{Magnet: link}, model.Add{}, newCacheFolder(f.cfg.Dir, link.ID()), time.Now())
	if err != nil {
		return err
	}
	j.Cached = &database.CacheMark{Criticality: agreed.Criticality}
	_, err = f.adder.insert(j)
	return err
}

// admit decides whether the cache keeps a job whose metadata has just arrived, and makes room
// for it. Nothing of the content is stored before that. It does nothing for a job of the user's,
// or for one that is admitted already.
func (f *cacheFiller) admit(j *job, info *metainfo.Info) error {
	t := f.table
	t.Lock()
	mark := j.Cached
	t.Unlock()
	switch {
	case mark == nil || mark.Size > 0:
		return nil
	case info.Private:
		return errPrivate
	}
	admitted := &database.CacheMark{Criticality: mark.Criticality, Size: diskFootprint(info), Used: time.Now()}
	t.Lock()
	evicted, ok := t.cache.Admit(t.cache.now(), cache.Hint{Hash: cache.Hash(j.id), Criticality: mark.Criticality}, admitted.Size)
	t.Unlock()
	if !ok {
		return errNoRoom
	}
	if err := f.evict(evicted); err != nil {
		return err
	}
	return f.saver.update(j, edit{entry: func(e *database.Entry) { e.Cached = admitted }})
}

// evict drops the jobs of the given contents, except those that the user has taken over meanwhile.
func (f *cacheFiller) evict(hashes []cache.Hash) (err error) {
	for _, hash := range hashes {
		f.table.Lock()
		j := f.table.list.byID[metainfo.Hash(hash)]
		stillCached := j != nil && j.Cached != nil
		f.table.Unlock()
		if stillCached {
			err = errors.Join(err, f.drop(j, errEvicted))
		}
	}
	return err
}

// drop removes a job of the cache with its folder, and withdraws its claim at the indexes.
func (f *cacheFiller) drop(j *job, reason error) error {
	removed, err := f.remover.remove(context.Background(), j, false)
	if errors.Is(err, errNoTorrent) { // The user has removed the job or taken it over.
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot evict %s: %w", j.id, err)
	}
	f.courier.Release(cache.Hash(j.id))
	f.log.Info("the cache has dropped a torrent", "name", removed.Name, "cause", reason)
	return nil
}

// tidy notes which of the cache's jobs have served a peer, and drops those that cannot stay.
func (f *cacheFiller) tidy() {
	t, now := f.table, time.Now()
	toDrop := map[*job]error{}
	t.Lock()
	for j := range t.schedule.cached {
		if j.phase != listed {
			continue
		}
		if reason := reasonToDrop(j, t.cache.Cache, f.allowed.has(j.id), now); reason != nil {
			toDrop[j] = reason
		} else if mark := *j.Cached; j.Uploaded > mark.Uploaded {
			mark.Used, mark.Uploaded = now, j.Uploaded
			j.Cached, j.unsaved.Entry = &mark, true
			t.cache.Served(t.cache.now(), cache.Hash(j.id))
		}
	}
	t.Unlock()
	for j, reason := range toDrop {
		_ = f.drop(j, reason) // If this fails, the job is listed as failed, with the cause.
	}
}

// reasonToDrop returns why a job cannot stay in the cache, or nil if it can.
func reasonToDrop(j *job, c *cache.Cache, allowed bool, now time.Time) error {
	fetch := cache.Fetch{Admitted: j.Cached.Size > 0, Whole: j.Complete, Age: now.Sub(j.Added), StalledFor: j.status().StalledFor}
	switch {
	case !allowed:
		return errNotAllowed
	case c.GivesUp(fetch):
		return errNoSource
	}
	return cmp.Or(j.loadErr, j.runErr)
}
