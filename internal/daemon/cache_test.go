package daemon

import (
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/core/cache"
	"hither/internal/daemon/model"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

func TestTheCacheKeepsToItsQuotaAndEvictsOnlyItsOwn(t *testing.T) {
	r := newRig(t, nil)
	r.userAdds(r.offer("mine"), model.Add{})
	r.grant(r.offer("a"), 0.3)
	r.grant(r.offer("b"), 0.6)
	r.shows("mine seeding, a seeding cache, b seeding cache")
	r.grant(r.offer("c"), 1) // the others are too new to go
	r.shows("mine seeding, a seeding cache, b seeding cache")

	r.mu.Lock()
	r.cache.rules.MinStay = 0
	r.mu.Unlock()
	r.grant(r.offer("d"), 0.5)
	r.shows("mine seeding, b seeding cache, d seeding cache")
	r.holds(2)

	r.restart(func(c *CacheConfig) { c.Quota = 0 })
	r.shows("mine seeding, b paused cache, d paused cache")
	r.restart(func(c *CacheConfig) { c.Quota = 3 * contentSize / 2 })
	r.shows("mine seeding, b seeding cache")
	r.holds(1)
	if c := r.summary().Cache; c.Entries != 1 || c.Held < contentSize || c.Held > c.Quota {
		t.Errorf("the summary has %+v", c)
	}
	r.userHas("mine")
}

func TestTheCacheLeavesPrivateTorrentsAlone(t *testing.T) {
	r := newRig(t, nil)
	r.grant(r.offerAs("secret", store.CreateOptions{Private: true}), 1)
	r.mu.Lock()
	j := r.jobs[0]
	r.mu.Unlock()
	r.shows("")
	r.holds(0)
	if !errors.Is(j.fault, errPrivate) {
		t.Errorf("it was dropped for %v", j.fault)
	}
	if _, err := os.Stat(filepath.Join(r.cfg.Folder, "torrents")); err == nil || r.totals() != (traffic{}) {
		t.Errorf("its metadata is stored, or %+v fetched", r.totals())
	}
}

func TestTheCacheTakesV2AndHybridTorrents(t *testing.T) {
	r := newRig(t, nil)
	r.grant(r.offerAs("new", store.CreateOptions{Format: metainfo.V2}), 1)
	r.grant(r.offerAs("both", store.CreateOptions{Format: metainfo.Hybrid}), 1)
	r.shows("new seeding cache, both seeding cache")
}

func TestTheCacheFollowsItsAllowList(t *testing.T) {
	var revoked atomic.Bool
	r := newRig(t, func(c *CacheConfig) { c.Allowed = func(metainfo.Hash) bool { return !revoked.Load() } })
	r.grant(r.offer("a"), 1)
	r.shows("a seeding cache")
	revoked.Store(true)
	r.shows("")
	r.holds(0)
	view := cache.NewView(r.cache.rules)
	view.Learn(0, 0, cache.Hint{Hash: cache.Hash{1}, Criticality: 1})
	r.mu.Lock()
	defer r.mu.Unlock()
	if hint, ok := r.cache.Next(0, &view, r.wants); ok {
		t.Errorf("it takes %v", hint)
	}
}

func TestTheCacheYieldsAndThenHandsOverWhatItHasSoFar(t *testing.T) {
	r := newRig(t, func(c *CacheConfig) { c.Rate = 16 << 10 })
	slow := r.offer("slow")
	r.grant(slow, 1)
	for r.shows("slow downloading cache")[0].Progress == 0 {
		time.Sleep(10 * time.Millisecond)
	}
	mine := r.userAdds(r.offer("mine"), model.Add{Paused: true})
	r.check(r.change(mine, model.Change{DownloadLimit: new(int64(8 << 10)), Paused: new(false)}))
	r.shows("slow queued cache, mine downloading")
	r.check(r.change(mine, model.Change{DownloadLimit: new(int64(0))}))
	r.shows("slow downloading cache, mine seeding")

	r.userAdds(slow, model.Add{})
	heir := r.shows("mine seeding, slow seeding")[1]
	if heir.BytesByTier["network"] != contentSize || heir.Dir != r.cfg.Dir || r.summary().Cache.Held != 0 {
		t.Errorf("the user gets %+v", heir)
	}
	r.holds(0)
	r.userHas("slow")
}

func TestAHandOverNeedsNoPeerAndOutlivesARestart(t *testing.T) {
	r := newRig(t, nil)
	a, b := r.offer("a"), r.offer("b")
	r.grant(a, 1)
	r.grant(b, 1)
	entries := r.shows("a seeding cache, b seeding cache")
	if _, _, err := r.add(r.Context(), r.offer("mine"), model.Add{Dir: entries[0].Dir}); err == nil {
		t.Error("the user may put content where the cache deletes")
	}
	if _, _, err := r.add(r.Context(), a, model.Add{Only: []string{"nothing"}}); err == nil {
		t.Error("a pattern that matches nothing is taken")
	}
	r.shows("a seeding cache, b seeding cache")
	r.userAdds(a, model.Add{Paused: true})
	_, err := r.remove(r.Context(), r.userAdds(b, model.Add{Paused: true}), false)
	r.check(err)
	r.holds(1)

	r.cfg.Peers = nil
	r.restart(func(c *CacheConfig) { c.Quota = 0 })
	r.check(r.change(r.jobs[0], model.Change{Paused: new(false)}))
	r.shows("a seeding")
	r.holds(0)
	r.userHas("a")
}

func TestManySmallFilesCountAgainstTheQuota(t *testing.T) {
	info := &metainfo.Info{Files: []metainfo.File{{Path: []string{"t", "a", "1"}}, {Path: []string{"t", "a", "2"}}, {Path: []string{"t", "b", "1"}}}}
	if got := footprint(info); got != (1+3+3)*block {
		t.Errorf("its own folder, three more and three files take %d", got)
	}
}
