package courier

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/cache"
)

const (
	// lookEvery is how often a download is looked at.
	lookEvery = 500 * time.Millisecond
	// A cache with no hint asks the indexes for some, at pauses that double between these.
	firstAsk, lastAsk = time.Second, 30 * time.Second
)

// A Download is one of public content.
type Download struct {
	Hash      cache.Hash
	Trackers  []string // URLs
	Automatic bool
	// Level is Whole once the download wants no more.
	Level func() cache.Level
}

// Follow reports a download to its indexes, until it is whole or ctx ends.
func (c *Courier) Follow(ctx context.Context, d Download) {
	if c.cfg.NoReports {
		return
	}
	var (
		schedule cache.Schedule
		last     []outcome
	)
	r := cache.Report{Intent: cache.Progress, Hash: d.Hash, Automatic: d.Automatic}
	for r.Level = d.Level(); r.Level < cache.Whole && sleep(ctx, lookEvery); r.Level = d.Level() {
		var due bool
		if c.decide(func(now time.Duration) { due = schedule.Due(now, c.rng, c.rules, r.Level) }); !due {
			continue
		}
		outcomes := c.tell(ctx, r, c.findIndexes(ctx, d.Hash, d.Trackers).all())
		if ctx.Err() == nil || last == nil { // one that was cut short may lack routes
			last = outcomes
		}
	}
	if r.Level = d.Level(); r.Level < cache.Whole {
		r.Intent = cache.Leave
	} else if d.Automatic && last == nil { // it was quick, and its claim holds a seat
		last = c.claimed(d.Hash)
	}
	c.conclude(r, last)
}

// Claim asks for a seat among the caches that fetch some content. One of the trackers,
// which the user trusts, can grant it, or else a quorum of keepers. It returns the
// criticality that they agree on, or 0.
func (c *Courier) Claim(ctx context.Context, hash cache.Hash, trackers []string) (agreed cache.Criticality) {
	found := c.findIndexes(ctx, hash, trackers)
	outcomes := c.tell(ctx, cache.Report{Intent: cache.Claim, Hash: hash, Automatic: true}, found.all())
	verdicts := make([]cache.Verdict, len(outcomes))
	for i, o := range outcomes {
		verdicts[i] = o.Verdict
	}
	agreed = max(cache.Agree(verdicts[:len(found.trackers)], 1), cache.Agree(verdicts[len(found.trackers):], quorum))
	c.decide(func(time.Duration) {
		if c.claim = (claim{hash, outcomes}); agreed > 0 {
			c.view.Confirm()
		}
	})
	if agreed == 0 {
		c.Release(hash)
	}
	return agreed
}

// claim is the last that was made. A cache fetches one content at a time.
type claim struct {
	hash     cache.Hash
	outcomes []outcome
}

// claimed takes the outcomes of the last claim, if it was for that content.
func (c *Courier) claimed(hash cache.Hash) (outcomes []outcome) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.claim.hash == hash {
		outcomes, c.claim = c.claim.outcomes, claim{}
	}
	return outcomes
}

// Release gives back the seats of the last claim, if it was for that content.
func (c *Courier) Release(hash cache.Hash) {
	seated := slices.DeleteFunc(c.claimed(hash), func(o outcome) bool { return o.err == nil && !o.Seated })
	c.conclude(cache.Report{Intent: cache.Leave, Hash: hash, Automatic: true}, seated)
}

// Await returns once choose has taken a hint from the view, or ctx has ended. Meanwhile
// it asks the trackers and some mate for their samples. choose must not call the courier.
func (c *Courier) Await(ctx context.Context, trackers []string, choose func(now time.Duration, v *cache.View) bool) {
	ask := time.NewTimer(0)
	defer ask.Stop()
	for pause := firstAsk; ; {
		var chosen bool
		if c.decide(func(now time.Duration) { chosen = choose(now, &c.view) }); chosen {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-c.news:
		case <-ask.C:
			c.tell(ctx, cache.Report{Intent: cache.Ask}, append(c.resolve(ctx, trackers), c.someMates(1)...))
			ask.Reset(pause)
			pause = min(2*pause, lastAsk)
		}
	}
}

func (c *Courier) someMates(n int) []netip.AddrPort {
	mates := c.post.Mates()
	c.decide(func(time.Duration) {
		c.rng.Shuffle(len(mates), func(i, j int) { mates[i], mates[j] = mates[j], mates[i] })
	})
	return mates[:min(len(mates), n)]
}
