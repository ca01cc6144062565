package daemon

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"hither/internal/core/cache"
	"hither/internal/daemon/model"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

func TestTheCacheKeepsToItsQuotaAndEvictsOnlyItsOwn(t *testing.T) {
	f := newFixture(t, nil)
	f.add(f.seedFile("mine"), model.Add{})
	f.grant(f.seedFile("a"), 0.3)
	f.grant(f.seedFile("b"), 0.6)
	f.waitForList("mine seeding, a seeding cache, b seeding cache")
	f.grant(f.seedFile("c"), 1) // The others are too new to be evicted.
	f.waitForList("mine seeding, a seeding cache, b seeding cache")

	f.table.Lock()
	f.filler.rules.MinStay = 0
	f.table.Unlock()
	f.grant(f.seedFile("d"), 0.5)
	f.waitForList("mine seeding, b seeding cache, d seeding cache")
	f.checkCacheFolders(2)

	f.restart(func(c *CacheConfig) { c.Quota = 0 })
	f.waitForList("mine seeding, b paused cache, d paused cache")
	f.restart(func(c *CacheConfig) { c.Quota = 3 * contentSize / 2 })
	f.waitForList("mine seeding, b seeding cache")
	f.checkCacheFolders(1)
	if c := f.Summary().Cache; c.Entries != 1 || c.Held < contentSize || c.Held > c.Quota {
		t.Errorf("the summary has %+v", c)
	}
	f.checkUserFile("mine")
}

func TestTheCacheLeavesPrivateTorrentsAlone(t *testing.T) {
	f := newFixture(t, nil)
	f.grant(f.seedFileAs("secret", create.Options{Private: true}), 1)
	f.table.Lock()
	j := f.table.list.jobs[0]
	f.table.Unlock()
	f.waitForList("")
	f.checkCacheFolders(0)
	if !errors.Is(j.runErr, errPrivate) {
		t.Errorf("it was dropped for %v", j.runErr)
	}
	summary := f.Summary()
	if _, err := os.Stat(filepath.Join(f.cfg.Folder, "torrents")); err == nil || len(summary.BytesByTier) > 0 || summary.Uploaded > 0 {
		t.Errorf("its metadata is stored, or %v was fetched and %d sent", summary.BytesByTier, summary.Uploaded)
	}
}

func TestTheCacheTakesV2AndHybridTorrents(t *testing.T) {
	f := newFixture(t, nil)
	f.grant(f.seedFileAs("new", create.Options{Format: metainfo.V2}), 1)
	f.grant(f.seedFileAs("both", create.Options{Format: metainfo.Hybrid}), 1)
	f.waitForList("new seeding cache, both seeding cache")
}

func TestTheCacheFollowsItsAllowList(t *testing.T) {
	f, dir := newFixture(t, nil), t.TempDir()
	a := f.seedFile("a")
	f.write(dir, folder{"allowed": nameOf(a) + "\n"})
	f.restart(func(c *CacheConfig) { c.AllowList = filepath.Join(dir, "allowed") })
	f.grant(a, 1)
	f.waitForList("a seeding cache")
	f.write(dir, folder{"allowed": "# Only another torrent is left.\n" + metainfo.Hash{2}.String() + "\n"})
	f.waitForList("")
	f.checkCacheFolders(0)
	view := cache.NewView(f.filler.rules)
	view.LearnFromIndex(0, 0, cache.Hint{Hash: cache.Hash{1}, Criticality: 1})
	f.table.Lock()
	defer f.table.Unlock()
	if hint, ok := f.table.cache.Next(0, &view, f.filler.wantsLocked); ok {
		t.Errorf("it takes %v", hint)
	}
}

func TestTheCacheWaitsForTheUserAndHandsOverAnUnfinishedFetch(t *testing.T) {
	f := newFixture(t, func(c *CacheConfig) { c.Rate = 16 << 10 })
	slow := f.seedFile("slow")
	f.grant(slow, 1)
	f.eventually("fetched a piece", func() bool { return f.waitForList("slow downloading cache")[0].Progress > 0 })
	mine := f.add(f.seedFile("mine"), model.Add{Paused: true})
	f.change(mine, model.Change{DownloadLimit: new(int64(8 << 10)), Paused: new(false)})
	f.waitForList("slow queued cache, mine downloading")
	f.change(mine, model.Change{DownloadLimit: new(int64(0))})
	f.waitForList("slow downloading cache, mine seeding")

	f.add(slow, model.Add{})
	taken := f.waitForList("mine seeding, slow seeding")[1]
	if taken.BytesByTier["network"] != contentSize || taken.Dir != f.cfg.Dir || f.Summary().Cache.Held != 0 {
		t.Errorf("the user gets %+v", taken)
	}
	f.checkCacheFolders(0)
	f.checkUserFile("slow")
}

func TestAHandOverNeedsNoPeerAndOutlivesARestart(t *testing.T) {
	f := newFixture(t, nil)
	a, b := f.seedFile("a"), f.seedFile("b")
	f.grant(a, 1)
	f.grant(b, 1)
	entries := f.waitForList("a seeding cache, b seeding cache")
	if err := f.tryAdd(f.seedFile("mine"), model.Add{Dir: entries[0].Dir}); err == nil {
		t.Error("the user may put content where the cache deletes")
	}
	if err := f.tryAdd(a, model.Add{Only: []string{"nothing"}}); err == nil {
		t.Error("a pattern that matches nothing is taken")
	}
	f.waitForList("a seeding cache, b seeding cache")
	f.add(a, model.Add{Paused: true})
	_, err := f.Remove(f.Context(), f.add(b, model.Add{Paused: true}), false)
	f.check(err)
	f.checkCacheFolders(1)

	f.cfg.Peers = nil
	f.restart(func(c *CacheConfig) { c.Quota = 0 })
	f.change(nameOf(a), model.Change{Paused: new(false)})
	f.waitForList("a seeding")
	f.checkCacheFolders(0)
	f.checkUserFile("a")
}

func TestManySmallFilesCountAgainstTheQuota(t *testing.T) {
	info := &metainfo.Info{Files: []metainfo.File{{Path: []string{"t", "a", "1"}}, {Path: []string{"t", "a", "2"}}, {Path: []string{"t", "b", "1"}}}}
	if got := diskFootprint(info); got != (1+3+3)*blockSize {
		t.Errorf("its own folder, three more and three files take %d", got)
	}
}
