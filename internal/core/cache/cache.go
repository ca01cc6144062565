package cache

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// avoidRemovedFor is how long a content is not claimed again after it has left the cache or has
// found no room in it. Otherwise the cache would fetch and delete the same content in a loop.
const avoidRemovedFor = time.Hour

// An Entry is a content that a cache holds or is fetching.
type Entry struct {
	// Hint has the criticality for which the cache fetched the content.
	Hint
	Size  int64
	Added time.Duration
	// Used is when a peer last fetched from the entry. It equals Added if none has.
	Used time.Duration
}

// A Cache decides what one peer fetches unasked, and what it deletes to make room. It knows
// only its own entries, so it cannot evict anything of the user's.
//
// The daemon and the simulator both drive it through these steps:
//
//  1. Wait for [Cache.ClaimPause], and until [Load.MayClaim].
//  2. Take a hint with [Cache.Next], and send a [Claim] report for it to the indexes.
//  3. Give their answers to [View.Resolve], and its result to [Cache.Answered].
//  4. If the claim is granted, learn the content's size and call [Cache.Admit].
//  5. Fetch the content whenever [Load.MayFetch]. If [Cache.GivesUp], call [Cache.Remove].
//
// If a step after the claim fails, the caller sends a [Leave] report.
type Cache struct {
	cfg        *Config
	quota      int64
	held       int64
	entries    []Entry
	avoided    []avoidance
	claimPause time.Duration
}

// An avoidance keeps the cache from claiming a content until a given time.
type avoidance struct {
	hash  Hash
	until time.Duration
}

// New returns a cache with room for quota bytes, which holds the entries of an earlier run.
// If those may exceed the limits, the caller calls [Cache.Trim].
func New(cfg *Config, quota int64, entries ...Entry) *Cache {
	c := &Cache{cfg: cfg, quota: quota, entries: slices.Clone(entries), claimPause: minClaimPause}
	for _, e := range entries {
		c.held += e.Size
	}
	return c
}

// Held returns the total size of the entries. An unfinished entry counts in full.
func (c *Cache) Held() int64 { return c.held }

// Entries returns the entries. The slice is valid until the cache next changes.
func (c *Cache) Entries() []Entry { return c.entries }

// find returns the index of a content's entry, or -1.
func (c *Cache) find(hash Hash) int {
	for i := range c.entries {
		if c.entries[i].Hash == hash {
			return i
		}
	}
	return -1
}

// Next removes the most critical hint from the view and returns it. It passes over content that
// the cache holds or avoids, and content for which allowed returns false. The caller uses
// allowed to exclude the user's own torrents, and those that are not on the allow list.
func (c *Cache) Next(now time.Duration, v *View, allowed func(Hash) bool) (Hint, bool) {
	return v.takeBest(now, func(hash Hash) bool {
		return c.find(hash) < 0 && !c.avoids(now, hash) && allowed(hash)
	})
}

func (c *Cache) avoids(now time.Duration, hash Hash) bool {
	return slices.ContainsFunc(c.avoided, func(a avoidance) bool { return a.hash == hash && now < a.until })
}

// avoid makes Next pass over a content until the given time. If the list is full, the cache
// forgets the avoidance that ends first.
func (c *Cache) avoid(hash Hash, until time.Duration) {
	c.avoided = slices.DeleteFunc(c.avoided, func(a avoidance) bool { return a.hash == hash })
	c.avoided = append(c.avoided, avoidance{hash, until})
	if len(c.avoided) > c.cfg.MaxAvoided {
		first := slices.MinFunc(c.avoided, func(a, b avoidance) int { return cmp.Compare(a.until, b.until) })
		c.avoided = slices.DeleteFunc(c.avoided, func(a avoidance) bool { return a == first })
	}
}

// worth is the criticality for which an entry was fetched, halved for each HalfLife without use.
func (c *Cache) worth(now time.Duration, e *Entry) float64 {
	return float64(e.Criticality) * math.Exp2(-float64(now-e.Used)/float64(c.cfg.HalfLife))
}

// Admit adds an entry for a content, at the criticality that the indexes agreed on. It returns
// the entries that it has evicted to make room, whose data the caller must delete first. It
// evicts only entries that are older than MinStay and worth less than the new one. If those do
// not free enough room, it evicts none, refuses the content, and avoids it for a while.
//
// To admit a content again replaces its entry.
func (c *Cache) Admit(now time.Duration, agreed Hint, size int64) (evicted []Hash, ok bool) {
	c.drop(agreed.Hash)
	if size >= 0 && size <= c.quota {
		evicted, ok = c.evictDownTo(now, c.quota-size, c.cfg.Entries-1, func(e *Entry) bool {
			return now-e.Added >= c.cfg.MinStay && c.worth(now, e) < float64(agreed.Criticality)
		})
	}
	if !ok {
		c.avoid(agreed.Hash, now+avoidRemovedFor)
		return nil, false
	}
	c.entries = append(c.entries, Entry{Hint: agreed, Size: size, Added: now, Used: now})
	c.held += size
	return evicted, true
}

// Trim evicts the entries of least worth until the rest are within the limits, and returns them.
func (c *Cache) Trim(now time.Duration) (evicted []Hash) {
	evicted, _ = c.evictDownTo(now, c.quota, c.cfg.Entries, func(*Entry) bool { return true })
	return evicted
}

// evictDownTo evicts entries that mayEvict allows, those of least worth first, until at most
// maxBytes and maxEntries are left. If it cannot get that far, it evicts none.
func (c *Cache) evictDownTo(now time.Duration, maxBytes int64, maxEntries int, mayEvict func(*Entry) bool) (evicted []Hash, ok bool) {
	held := c.held
	fits := func() bool { return held <= maxBytes && len(c.entries)-len(evicted) <= maxEntries }
	if fits() {
		return nil, true
	}
	slices.SortStableFunc(c.entries, func(a, b Entry) int { return cmp.Compare(c.worth(now, &a), c.worth(now, &b)) })
	for i := 0; i < len(c.entries) && !fits(); i++ {
		if e := &c.entries[i]; mayEvict(e) {
			evicted = append(evicted, e.Hash)
			held -= e.Size
		}
	}
	if !fits() {
		return nil, false
	}
	for _, hash := range evicted {
		c.Remove(now, hash)
	}
	return evicted, true
}

// Served notes that a peer has fetched from an entry, which restores the entry's full worth.
func (c *Cache) Served(now time.Duration, hash Hash) {
	if i := c.find(hash); i >= 0 {
		c.entries[i].Used = now
	}
}

// Remove forgets a content whose fetch has failed, or that the user has taken over or removed.
// The cache then avoids that content for a while.
func (c *Cache) Remove(now time.Duration, hash Hash) {
	c.drop(hash)
	c.avoid(hash, now+avoidRemovedFor)
}

func (c *Cache) drop(hash Hash) {
	if i := c.find(hash); i >= 0 {
		c.held -= c.entries[i].Size
		c.entries = slices.Delete(c.entries, i, i+1)
	}
}
