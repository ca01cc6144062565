package daemon

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"hither/internal/agent"
	"hither/internal/base/nap"
	"hither/internal/core/cache"
	"hither/internal/core/queue"
	"hither/internal/daemon/model"
	"hither/internal/discovery/courier"
	"hither/internal/wire/metainfo"
)

// This file drives the proactive cache. Its entries are jobs like the user's, with a mark.

const (
	// placeWithin is ample time for DNS and an ISP's server to name our network.
	placeWithin = 15 * time.Second
	// block is what a file or a folder takes on a disk beyond its size, at most.
	block = 4096
)

// CacheConfig describes the proactive cache, which is off while Quota is 0.
type CacheConfig struct {
	Quota int64  // bytes
	Rate  int64  // bytes a second; 0 is no limit
	Dir   string // absolute; each entry gets a new folder in it
	// Trackers are trusted to say what is critical, and announced to.
	Trackers []string
	Allowed  func(metainfo.Hash) bool // nil allows all
}

// A cacheMark is what is stored of an entry of the cache. It is replaced, never changed.
type cacheMark struct {
	Criticality cache.Criticality `json:"criticality"`
	Size        int64             `json:"size"` // against the quota; 0 until it is admitted
	Used        time.Time         `json:"used"`
	Uploaded    int64             `json:"uploaded"` // by then
}

// A stock is a cache that is on. The daemon's lock guards its Cache.
type stock struct {
	*cache.Cache
	rules   *cache.Config
	courier *courier.Courier
}

var (
	errPrivate    = errors.New("it is private")
	errNoRoom     = errors.New("it does not fit beside what is newer or worthier")
	errEvicted    = errors.New("its room is needed")
	errNotAllowed = errors.New("it is not on the allow list")
	errNoSource   = errors.New("no peer sends it")
)

// startCache comes before any job runs.
func (d *Daemon) startCache(ctx context.Context) {
	if d.cfg.Cache.Quota == 0 {
		return
	}
	s := &stock{rules: cache.Defaults(), courier: d.client.Node().Courier()}
	if s.courier == nil {
		d.cfg.Log.Warn("the cache is off, since the DHT is")
		return
	}
	now := s.courier.Now()
	var entries []cache.Entry
	for _, j := range d.jobs {
		if m := j.Cached; m != nil && m.Size > 0 {
			hint := cache.Hint{Hash: cache.Hash(j.id), Criticality: m.Criticality}
			entries = append(entries, cache.Entry{Hint: hint, Size: m.Size, Added: now - time.Since(j.Added), Used: now - time.Since(m.Used)})
		}
	}
	s.Cache, d.cache = cache.New(s.rules, d.cfg.Cache.Quota, entries...), s
	if err := d.evict(s.Trim(now)); err != nil {
		d.cfg.Log.Warn("cannot shrink the cache to its quota", "cause", err)
	}
	d.running.Go(func() { d.fillCache(ctx) })
	d.running.Go(func() {
		for nap.For(ctx, sampleEvery) {
			d.tidyCache()
		}
	})
	d.running.Go(func() {
		if nap.For(ctx, placeWithin) && s.courier.Network() == "" {
			d.cfg.Log.Warn("the cache is idle, since this host's network is not known; give --site or --sites")
		}
	})
}

// These need the daemon locked.

func (j *job) fetching() bool { return !j.held() && !j.Complete }

// userBusy reports whether a download of the user's runs or waits, and has not stalled.
func (d *Daemon) userBusy() bool { return d.line.Len() > 0 }

func (d *Daemon) cacheIdle() bool {
	load := cache.Load{User: d.userBusy()}
	for j := range d.cached {
		load.Cache = load.Cache || j.fetching()
	}
	return load.MayClaim()
}

// judgeCached stands in for the queue, in which an entry takes no slot and has no ratio.
func (j *job) judgeCached(userBusy bool) queue.Verdict {
	switch {
	case j.d.cache == nil || j.held():
		return queue.Hold
	case !j.Complete && !(cache.Load{User: userBusy}).MayFetch():
		return queue.Wait
	}
	return queue.Run
}

func (d *Daemon) mayCache(id metainfo.Hash) bool {
	return d.cfg.Cache.Allowed == nil || d.cfg.Cache.Allowed(id)
}

func (d *Daemon) wants(h cache.Hash) bool {
	return d.byID[metainfo.Hash(h)] == nil && d.mayCache(metainfo.Hash(h))
}

func (d *Daemon) describeCache() *model.Cache {
	if d.cache == nil {
		return nil
	}
	return &model.Cache{Quota: d.cfg.Cache.Quota, Held: d.cache.Held(), Entries: len(d.cache.Entries())}
}

// uncache follows an entry's leaving the list.
func (d *Daemon) uncache(j *job) {
	delete(d.cached, j)
	if s := d.cache; s != nil && j.Cached != nil {
		s.Remove(s.courier.Now(), cache.Hash(j.id))
	}
}

// The rest lock it themselves.

// fillCache begins one fetch after another, whenever the daemon has nothing else to fetch.
func (d *Daemon) fillCache(ctx context.Context) {
	s := d.cache
	for nap.For(ctx, s.ClaimPause()) {
		hint, ok := d.awaitHint(ctx)
		if !ok {
			continue
		}
		hint.Criticality = s.courier.Claim(ctx, hint.Hash, d.cfg.Cache.Trackers)
		d.mu.Lock()
		granted := s.Answered(s.courier.Now(), hint)
		d.mu.Unlock()
		if !granted {
			continue
		}
		if err := d.beginCaching(hint); err != nil {
			d.cfg.Log.Warn("cannot add to the cache", "infohash", metainfo.Hash(hint.Hash), "cause", err)
			s.courier.Release(hint.Hash)
		}
	}
}

// beginCaching adds a link as a user would, so that peers see no difference.
func (d *Daemon) beginCaching(agreed cache.Hint) error {
	link := metainfo.Magnet{Hash: metainfo.Hash(agreed.Hash), Trackers: d.cfg.Cache.Trackers}
	j, err := d.newJob(agent.Source{Magnet: link}, model.Add{})
	if err != nil {
		return err
	}
	j.Dir = filepath.Join(d.cfg.Cache.Dir, j.id.String()+cacheInfix+rand.Text()[:cacheSuffix])
	j.Cached = &cacheMark{Criticality: agreed.Criticality}
	_, err = d.store(j)
	return err
}

// awaitHint returns none unless the cache is idle.
func (d *Daemon) awaitHint(ctx context.Context) (hint cache.Hint, ok bool) {
	d.cache.courier.Await(ctx, d.cfg.Cache.Trackers, func(now time.Duration, v *cache.View) (done bool) {
		d.mu.Lock()
		defer d.mu.Unlock()
		if !d.cacheIdle() {
			return true
		}
		hint, ok = d.cache.Next(now, v, d.wants)
		return ok
	})
	return hint, ok
}

// admit decides on an entry once its metadata has come, before anything of it is stored.
func (j *job) admit(info *metainfo.Info) error {
	d := j.d
	d.mu.Lock()
	mark := j.Cached
	d.mu.Unlock()
	switch {
	case mark == nil || mark.Size > 0:
		return nil
	case info.Private:
		return errPrivate
	}
	admitted := cacheMark{Criticality: mark.Criticality, Size: footprint(info), Used: time.Now()}
	d.mu.Lock()
	victims, ok := d.cache.Admit(d.cache.courier.Now(), cache.Hint{Hash: cache.Hash(j.id), Criticality: mark.Criticality}, admitted.Size)
	d.mu.Unlock()
	if !ok {
		return errNoRoom
	}
	if err := d.evict(victims); err != nil {
		return err
	}
	return j.update(func(e *entry) { e.Cached = &admitted })
}

// footprint is at least what content takes on a disk, however many files and folders it has.
func footprint(info *metainfo.Info) int64 {
	size, last := info.Size()+block, []string(nil)
	for _, f := range info.Files {
		if f.Pad {
			continue
		}
		shared := 0
		for shared < min(len(last), len(f.Path)) && last[shared] == f.Path[shared] {
			shared++
		}
		size, last = size+block*int64(len(f.Path)-shared), f.Path
	}
	return size
}

func (d *Daemon) evict(victims []cache.Hash) (err error) {
	for _, hash := range victims {
		d.mu.Lock()
		j := d.byID[metainfo.Hash(hash)]
		ours := j != nil && j.Cached != nil
		d.mu.Unlock()
		if ours {
			err = errors.Join(err, d.discard(j, errEvicted))
		}
	}
	return err
}

func (d *Daemon) discard(j *job, why error) error {
	gone, err := d.remove(context.Background(), j, false)
	if errors.Is(err, errNoTorrent) { // the user was quicker
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot evict %s: %w", j.id, err)
	}
	d.cache.courier.Release(cache.Hash(j.id))
	d.cfg.Log.Info("the cache has dropped a torrent", "name", gone.Name, "cause", why)
	return nil
}

// tidyCache notes which entries are of use, and discards those that cannot stay.
func (d *Daemon) tidyCache() {
	unfit := map[*job]error{}
	d.mu.Lock()
	for j := range d.cached {
		if !j.stored || j.removed {
			continue
		}
		if why := j.unfit(); why != nil {
			unfit[j] = why
		} else if m := j.Cached; j.Uploaded > m.Uploaded {
			j.Cached, j.unsaved = &cacheMark{m.Criticality, m.Size, time.Now(), j.Uploaded}, true
			d.cache.Served(d.cache.courier.Now(), cache.Hash(j.id))
		}
	}
	d.mu.Unlock()
	for j, why := range unfit {
		_ = d.discard(j, why) // it is then listed as failed, with the cause
	}
}

func (j *job) unfit() error {
	switch {
	case !j.d.mayCache(j.id):
		return errNotAllowed
	case j.d.cache.GivesUp(cache.Fetch{Admitted: j.Cached.Size > 0, Whole: j.Complete, Age: time.Since(j.Added), StalledFor: j.status.StalledFor}):
		return errNoSource
	}
	return cmp.Or(j.broken, j.fault)
}
