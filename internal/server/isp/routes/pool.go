package routes

import (
	"hash/maphash"

	"hither/internal/core/place"
	"hither/internal/core/rating"
	"hither/internal/wire/bgp"
)

// poolSize is about the number of ASes on the internet, most of which have one
// route for all their prefixes.
const poolSize = 1 << 16

// A pool lets paths with equal attributes share one Route. It remembers just one
// route for each hash, so it never grows and needs no count of references. It is
// for one goroutine.
type pool struct {
	seed   maphash.Seed
	recent [poolSize]*rating.Route
}

func newPool() *pool { return &pool{seed: maphash.MakeSeed()} }

func (p *pool) route(a *bgp.Attrs) *rating.Route {
	neighbour, origin := a.Path.Ends()
	hops := uint32(len(a.Path))
	hash := maphash.Comparable(p.seed, [...]uint32{a.Pref, hops, a.MED, neighbour, origin})
	slot := &p.recent[(hash^maphash.Bytes(p.seed, a.Communities))%poolSize]

	route := rating.Route{
		Pref: a.Pref, HasPref: a.HasPref, Hops: hops, MED: a.MED, Neighbour: place.ASN(neighbour), Origin: place.ASN(origin),
		Plain: uint16(len(a.Communities)), // an attribute's length has 16 bits
	}
	if old := *slot; old != nil && old.Communities[:old.Plain] == string(a.Communities) && old.Communities[old.Plain:] == string(a.LargeCommunities) {
		if route.Communities = old.Communities; route == *old {
			return old
		}
	} else {
		route.Communities = string(a.Communities) + string(a.LargeCommunities)
	}
	*slot = new(route)
	return *slot
}

// apply makes the changes of an update from a peer or session. Each withdrawal or
// announcement removes the paths to its prefix that it replaces.
func (p *pool) apply(t *table, u *bgp.Update, from uint32, replaces func(next, old path) bool) error {
	next := path{from: from}
	gone := func(old path) bool { return replaces(next, old) }
	for _, to := range u.Withdrawn {
		next.id = to.PathID
		t.remove(to.Prefix, gone)
	}
	if len(u.Announced) > 0 {
		next.route = p.route(&u.Attrs)
	}
	for _, to := range u.Announced {
		next.id = to.PathID
		if err := t.set(to.Prefix, gone, next); err != nil {
			return err
		}
	}
	return nil
}
