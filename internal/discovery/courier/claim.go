package courier

import (
	"context"
	"slices"
	"sync"
	"time"

	"hither/internal/core/cache"
)

// A cache that has no hint asks for some. The pause between its questions doubles from
// minAskPause to maxAskPause.
const minAskPause, maxAskPause = time.Second, 30 * time.Second

// Await returns once choose has taken a hint from the view, or ctx has ended. Meanwhile it asks
// the trackers and a random mate for hints. choose runs under a lock, and must not call the courier.
func (c *Courier) Await(ctx context.Context, trackers []string, choose func(now time.Duration, v *cache.View) bool) {
	ask := time.NewTimer(0)
	defer ask.Stop()
	for pause := minAskPause; ; {
		var chosen bool
		c.demand.withView(func(now time.Duration, v *cache.View) { chosen = choose(now, v) })
		if chosen {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-c.demand.viewChanged:
		case <-ask.C:
			c.reporter.report(ctx, cache.Report{Intent: cache.Ask}, append(c.indexes.resolveTrackers(ctx, trackers), randomMates(c.transport, 1)...))
			ask.Reset(pause)
			pause = min(2*pause, maxAskPause)
		}
	}
}

// Claim asks the indexes for permission to be one of the few caches that fetch
// some content. Any one of the trackers can grant it, since the user trusts those, and so can a
// quorum of keepers. Claim returns the criticality that they agree on, or 0 if they refuse.
func (c *Courier) Claim(ctx context.Context, hash cache.Hash, trackers []string) cache.Criticality {
	found := c.indexes.find(ctx, hash, trackers)
	deliveries := c.reporter.report(ctx, cache.Report{Intent: cache.Claim, Hash: hash, Automatic: true}, found.all())
	verdicts := make([]cache.Verdict, len(deliveries))
	for i, d := range deliveries {
		verdicts[i] = d.Verdict
	}
	answers := cache.Answers{Trackers: verdicts[:len(found.trackers)], Keepers: verdicts[len(found.trackers):]}
	var agreed cache.Criticality
	c.demand.withView(func(_ time.Duration, v *cache.View) { agreed = v.Resolve(answers) })
	c.lastClaim.set(hash, deliveries)
	if agreed == 0 {
		c.Release(hash)
	}
	return agreed
}

// Release withdraws the last claim, if that claim was for hash. It also writes to
// the indexes whose answers were lost, since they may have granted it.
func (c *Courier) Release(hash cache.Hash) {
	granted := slices.DeleteFunc(c.lastClaim.take(hash), func(d delivery) bool { return d.err == nil && !d.Accepted })
	c.reporter.reportFinal(cache.Report{Intent: cache.Leave, Hash: hash, Automatic: true}, granted)
}

// lastClaim remembers where the latest claim went. One is enough, because a cache fetches one
// content at a time.
type lastClaim struct {
	mu         sync.Mutex
	hash       cache.Hash
	deliveries []delivery
}

func (l *lastClaim) set(hash cache.Hash, deliveries []delivery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hash, l.deliveries = hash, deliveries
}

// take returns the claim's deliveries and forgets them, if the claim was for hash.
func (l *lastClaim) take(hash cache.Hash) (deliveries []delivery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.hash == hash {
		deliveries, l.deliveries = l.deliveries, nil
	}
	return deliveries
}
