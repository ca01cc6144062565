package cache

import "time"

// This file has the rules for a cache's claims: when it makes one, who can grant it, and when
// the cache gives up the fetch that follows.

const (
	// Keepers is how many members of a network's DHT keep the ledger of one content.
	Keepers = 3
	// KeeperQuorum is how many keepers must grant a claim, because any peer can become a keeper.
	// Two of three outvote one that lies, and can do without one that has left.
	KeeperQuorum = 2
	// trackerQuorum is 1 because the user has chosen the trackers, and trusts them.
	trackerQuorum = 1

	// The pause before a claim doubles from minClaimPause to maxClaimPause while claims are
	// denied, so that false hints cause little traffic.
	minClaimPause = time.Second
	maxClaimPause = 15 * time.Second

	// maxStall is how long a fetch may bring nothing. A cache fetches one content at a time, so
	// a dead fetch would block all others.
	maxStall = 10 * time.Minute
)

// A Verdict is an index's answer to a report.
type Verdict struct {
	// Criticality is that of the content. In the answer to a claim, it does not count that claim.
	Criticality Criticality
	// Accepted says that the ledger now holds the download. For a claim, it is permission to fetch.
	Accepted bool
}

// Answers are the verdicts of the indexes on one claim. Each must come from a different host.
type Answers struct {
	Trackers, Keepers []Verdict
}

// agreed returns the highest criticality at which one tracker or a quorum of keepers has
// granted the claim. It returns 0 if the claim is denied.
func (a Answers) agreed() Criticality {
	return max(agree(a.Trackers, trackerQuorum), agree(a.Keepers, KeeperQuorum))
}

// agree returns the highest criticality at which at least quorum of the verdicts grant a claim.
// It returns 0 if too few grant it.
func agree(verdicts []Verdict, quorum int) (highest Criticality) {
	for _, v := range verdicts {
		supporters := 0
		for _, other := range verdicts {
			if other.Accepted && other.Criticality >= v.Criticality {
				supporters++
			}
		}
		if v.Accepted && supporters >= quorum {
			highest = max(highest, v.Criticality)
		}
	}
	return highest
}

// Load says what a peer with a cache is downloading.
type Load struct {
	// User is set while a download of the user's runs or is queued, and has not stalled.
	User bool
	// Cache is set while the cache has a fetch that is not finished.
	Cache bool
}

// MayFetch reports whether the cache's unfinished fetch may run. The user's downloads come first.
func (l Load) MayFetch() bool { return !l.User }

// MayClaim reports whether the cache may claim another content. It fetches one at a time.
func (l Load) MayClaim() bool { return l.MayFetch() && !l.Cache }

// ClaimPause returns how long the cache waits before its next claim.
func (c *Cache) ClaimPause() time.Duration { return c.claimPause }

// Answered takes the criticality that the indexes agreed on for a claim, and reports whether
// the cache is to fetch the content. After a denial, the cache waits longer before its next
// claim, and makes that claim for another content.
func (c *Cache) Answered(now time.Duration, agreed Hint) (granted bool) {
	if agreed.Criticality > 0 {
		c.claimPause = minClaimPause
		return true
	}
	c.claimPause = min(2*c.claimPause, maxClaimPause)
	c.avoid(agreed.Hash, now+2*c.claimPause)
	return false
}

// A Fetch describes how far the download of a claimed content has come.
type Fetch struct {
	Admitted   bool          // Its metadata has arrived, and [Cache.Admit] has taken it.
	Whole      bool          // It has finished.
	Age        time.Duration // This is the time since the claim was granted.
	StalledFor time.Duration // This is how long it has been running with nothing arriving.
}

// GivesUp reports whether the cache abandons a fetch because no peer sends the content.
func (c *Cache) GivesUp(f Fetch) bool {
	return !f.Admitted && f.Age > c.cfg.ClaimTimeout || !f.Whole && f.StalledFor > maxStall
}
