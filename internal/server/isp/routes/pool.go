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

// A routePool lets paths with equal attributes share one Route. It remembers just one route for each hash, so it
// never grows and needs no reference counts. It is for one goroutine.
type routePool struct {
	seed   maphash.Seed
	recent [poolSize]*rating.Route
}

func newRoutePool() *routePool { return &routePool{seed: maphash.MakeSeed()} }

// route returns a Route with the given attributes, which is a shared one if the pool has it.
func (p *routePool) route(a *bgp.Attrs) *rating.Route {
	neighbour, origin := a.Path.Ends()
	hops := uint32(len(a.Path))
	hash := maphash.Comparable(p.seed, [...]uint32{a.Pref, hops, a.MED, neighbour, origin})
	slot := &p.recent[(hash^maphash.Bytes(p.seed, a.Communities))%poolSize]

	route := rating.Route{
		Pref: a.Pref, HasPref: a.HasPref, Hops: hops, MED: a.MED, Neighbour: place.ASN(neighbour), Origin: place.ASN(origin),
		OrdinaryBytes: uint16(len(a.Communities)), // It fits, because an attribute's length has 16 bits.
	}
	if old := *slot; old != nil && old.Communities[:old.OrdinaryBytes] == string(a.Communities) && old.Communities[old.OrdinaryBytes:] == string(a.LargeCommunities) {
		route.Communities = old.Communities
		if route == *old {
			return old
		}
	} else {
		route.Communities = string(a.Communities) + string(a.LargeCommunities)
	}
	*slot = new(route)
	return *slot
}

// apply makes in t the changes of an update, which came from the given peer or session. Each withdrawal or
// announcement first removes the old paths to its prefix for which replaces is true.
func (p *routePool) apply(t *table, u *bgp.Update, from uint32, replaces func(next, old path) bool) error {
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
