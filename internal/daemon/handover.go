package daemon

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"time"

	"hither/internal/agent"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file keeps the cache's folders apart from the user's, and hands content from the
// one to the other.

// An entry's folder is its info-hash, cacheInfix and cacheSuffix letters drawn by lot. So
// it was never the user's, and can be deleted whole.
const (
	cacheInfix  = ".cache-"
	cacheSuffix = 8
)

// leavingPause is the wait before another look at an entry that is being evicted.
const leavingPause = 20 * time.Millisecond

var cacheFolder = regexp.MustCompile(fmt.Sprintf(`(?i)[0-9a-f]{40}%s[a-z2-7]{%d}([/\\]|$)`, regexp.QuoteMeta(cacheInfix), cacheSuffix))

// enlistOver is enlist, but a torrent of the user's takes the place of an entry of the cache.
func (d *Daemon) enlistOver(j *job) (other *job, err error) {
	if j.Cached == nil && cacheFolder.MatchString(j.Dir) {
		return nil, refuse(fmt.Errorf("%s belongs to the cache, which may delete it; choose another folder", j.Dir))
	}
	for err == nil {
		if other, err = d.enlist(j); other == nil || j.Cached != nil {
			break
		}
		d.mu.Lock()
		cached := other.Cached != nil
		d.mu.Unlock()
		if !cached {
			break
		}
		other, err = nil, j.takeOver(other)
	}
	return other, err
}

// takeOver ends an entry of the cache, and makes j its heir. The entry stays in the
// database until j is stored over it, so that a kill cannot orphan its folder.
func (j *job) takeOver(old *job) error {
	d := j.d
	old.turn.Lock()   // so that it is stored by now
	old.turn.Unlock() //nolint:staticcheck // Only the wait matters.
	if !old.withdraw() {
		time.Sleep(leavingPause)
		return nil
	}
	old.saving.Lock() // Its record must not be stored after that of its heir.
	defer old.saving.Unlock()
	d.mu.Lock()
	defer d.mu.Unlock()
	if info := old.source.Info; info != nil && j.source.Info == nil {
		ps, err := agent.OnlyOfLink(info, j.Only, j.source.Magnet.Files)
		if err != nil {
			old.removed = false
			d.review(old)
			return refuse(err)
		}
		j.setInfo(info, ps)
	}
	j.Inherits, j.ByTier = old.Dir, old.ByTier
	for tier, n := range old.ByTier {
		d.ledger.Unasked[tier], d.unsavedLedger = max(d.ledger.Unasked[tier]-n, 0), true
	}
	d.delist(old)
	return nil
}

// inherit moves in what the cache had fetched.
func (j *job) inherit(ctx context.Context, info *metainfo.Info, opt store.Options) error {
	j.d.mu.Lock()
	from := j.Inherits
	if from != "" {
		opt.Skip = j.priorities.Selection(info).Skip
	}
	j.d.mu.Unlock()
	if from == "" {
		return nil
	}
	if err := store.Adopt(ctx, j.Dir, from, info, opt); err != nil {
		return err
	}
	if err := j.deleteCached(); err != nil {
		return err
	}
	return j.update(func(e *entry) { e.Inherits = "" })
}

// deleteCached deletes the folder of the cache that a job has or inherits, if any.
func (j *job) deleteCached() error {
	j.d.mu.Lock()
	dir := j.Inherits
	if j.Cached != nil {
		dir = j.Dir
	}
	j.d.mu.Unlock()
	if !cacheFolder.MatchString(dir) {
		return nil
	}
	return os.RemoveAll(dir)
}
