package metadata

import (
	"cmp"
	"time"

	"hither/internal/core/place"
)

const (
	// hedgeAfter is how long a copy may take before another peer is asked as well.
	hedgeAfter = time.Second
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
// It fetches from the least tried and then cheapest peer that has stated a size, unless
// enough are being asked. If there is none, it asks the others whether they have the metadata
// by now, since stock clients state a size only in their first handshake.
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
			recent = recent || now-s.beganAt < hedgeAfter
			continue
		}
		if kept+s.held > maxKept {
			s.discard()
		}
		kept += s.held
		switch {
		case s.state == probing || now < s.restsUntil:
		case s.size == 0:
			unstated = append(unstated, s.Copy)
		case best == nil || cmp.Or(cmp.Compare(s.tries, best.tries), cmp.Compare(s.Cost, best.Cost)) < 0:
			best = &sources[i]
		}
	}
	if recent || active == maxSources {
		return
	}
	if best != nil {
		best.begin(now, fetching)
	}
	if best == nil || best.tries > 0 { // peers that keep failing must not keep the others from being asked
		for _, c := range unstated {
			c.begin(now, probing)
		}
	}
}
