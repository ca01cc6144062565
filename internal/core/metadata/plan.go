package metadata

import (
	"cmp"
	"time"

	"hither/internal/core/place"
)

const (
	// addSourceAfter is how long a copy may take before another peer is asked as well.
	addSourceAfter = time.Second
	// maxSources is how many copies are fetched at once.
	maxSources = 3
	// maxKept bounds the bytes of all copies that wait for another try. It is enough for
	// the largest torrent.
	maxKept = 64 << 20
)

// A Source is a peer that speaks BEP 9.
type Source struct {
	*Copy
	Cost place.Cost
}

// Plan gives up the tries that are too slow, and begins new ones. Afterwards, send each
// source its [Copy.Requests].
//
// It begins no try if one has begun within addSourceAfter, or if maxSources are under way.
// Otherwise it chooses, among the peers that have stated a size, the one with the fewest failed
// tries, and of those the cheapest. If there is no such peer, it probes the peers that have stated
// no size. They may have the metadata by now, and stock clients state a size only in their first
// handshake.
func Plan(now time.Duration, sources []Source) {
	var best *Source
	var unstated []*Copy
	active, kept, recent := 0, 0, false
	for i, s := range sources {
		if s.state != idle && s.tooSlow(now) {
			s.giveUp(now)
		}
		if s.state == fetching {
			active++
			recent = recent || now-s.beganAt < addSourceAfter
			continue
		}
		if kept+s.heldBytes > maxKept {
			s.discard()
		}
		kept += s.heldBytes
		switch {
		case s.state == probing || now < s.pausedUntil:
		case s.size == 0:
			unstated = append(unstated, s.Copy)
		case best == nil || cmp.Or(cmp.Compare(s.failedTries, best.failedTries), cmp.Compare(s.Cost, best.Cost)) < 0:
			best = &sources[i]
		}
	}
	if recent || active == maxSources {
		return
	}
	if best != nil {
		best.begin(now, fetching)
	}
	if best == nil || best.failedTries > 0 { // Peers that keep failing must not keep the others from being probed.
		for _, c := range unstated {
			c.begin(now, probing)
		}
	}
}
