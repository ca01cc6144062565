package courier

import (
	"context"
	"time"

	"hither/internal/core/cache"
)

// levelPollInterval is how often Follow reads a download's level.
const levelPollInterval = 500 * time.Millisecond

// A Download is a download of public content. Private content must not be reported.
type Download struct {
	Hash     cache.Hash
	Trackers []string // These are announce URLs.
	// Automatic is true if the cache started the download, and no user did.
	Automatic bool
	// Level returns how far the download is. It returns Whole once nothing more is wanted.
	Level func() cache.Level
}

// Follow reports a download's progress to its indexes, until it is whole or ctx ends.
func (c *Courier) Follow(ctx context.Context, d Download) {
	if c.cfg.NoReports {
		return
	}
	var (
		schedule cache.Schedule
		last     []delivery
	)
	rng := newRand()
	r := cache.Report{Intent: cache.Progress, Hash: d.Hash, Automatic: d.Automatic}
	for r.Level = d.Level(); r.Level < cache.Whole && sleepWithJitter(ctx, levelPollInterval); r.Level = d.Level() {
		if !schedule.Due(c.Now(), rng, c.rules, r.Level) {
			continue
		}
		deliveries := c.reporter.report(ctx, r, c.indexes.find(ctx, d.Hash, d.Trackers).all())
		// A round that was cancelled may lack routes, which the final report needs.
		if ctx.Err() == nil || last == nil {
			last = deliveries
		}
	}
	r.Level = d.Level()
	if r.Level < cache.Whole {
		r.Intent = cache.Leave
	} else if d.Automatic && last == nil {
		// The download finished before its first report, but the indexes still hold its claim.
		last = c.lastClaim.take(d.Hash)
	}
	c.reporter.reportFinal(r, last)
}
