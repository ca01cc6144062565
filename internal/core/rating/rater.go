package rating

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"hither/internal/core/place"
)

// A Verdict is the rating of an address, and how it came about.
type Verdict struct {
	Rating  Rating    // It is 0 where there is no route.
	Local   bool      // The address is the ISP's own. The fields below are then zero.
	Routed  bool      // The address is elsewhere, and a route leads there.
	Clamped bool      // The route has a value beyond the scale.
	Origin  place.ASN // The route's path ends at this AS.
	Pref    uint32    // It is the route's preference after mapping.
}

// A Rater applies a policy. It does not change, so it is safe for concurrent use.
type Rater struct {
	policy   Policy
	local    bart.Lite
	byPrefix bart.Table[uint32]
}

// NewRater returns a rater for p. It keeps the slices and maps of p, so the caller must not change them.
func NewRater(p Policy) (*Rater, error) {
	if err := p.Check(); err != nil {
		return nil, err
	}
	r := &Rater{policy: p}
	for _, prefix := range p.Local {
		r.local.Insert(prefix)
	}
	for prefix, pref := range p.ByPrefix {
		r.byPrefix.Insert(prefix, pref)
	}
	return r, nil
}

// Scale returns the scale of the policy.
func (r *Rater) Scale() Scale { return r.policy.Scale }

// Prefixes returns the prefixes that the policy names, in no order. At their edges a rating can change although
// the route does not.
func (r *Rater) Prefixes() []netip.Prefix {
	prefixes := slices.AppendSeq(slices.Clone(r.policy.Local), maps.Keys(r.policy.ByPrefix))
	for i, prefix := range prefixes {
		prefixes[i] = prefix.Masked()
	}
	return prefixes
}

// Better reports whether a is a better path to one prefix than b. The higher preference wins, then the shorter AS
// path, and then the lower MED.
//
// Traffic takes the path that the router chooses, and the router knows nothing of our mappings. So a mapping
// counts here only for a route that has no preference of its own.
func (r *Rater) Better(a, b *Route) bool {
	if x, y := r.routersPref(a), r.routersPref(b); x != y {
		return x > y
	}
	if a.Hops != b.Hops {
		return a.Hops < b.Hops
	}
	// The comparisons after the MED only break ties, so that the order of arrival does not decide.
	return cmp.Or(
		cmp.Compare(a.MED, b.MED),
		cmp.Compare(a.Neighbour, b.Neighbour),
		cmp.Compare(a.Origin, b.Origin),
		cmp.Compare(r.policy.pref(a), r.policy.pref(b)),
	) < 0
}

func (r *Rater) routersPref(route *Route) uint32 {
	if route.HasPref {
		return route.Pref
	}
	return r.policy.pref(route)
}

// Rate rates the addresses of target, except those that a longer prefix holds. route is the best path to the
// longest routed prefix that covers target, and bits is the length of that prefix. route is nil if there is none.
//
// An address in a local prefix counts as local, unless a longer routed prefix leads it to another AS.
func (r *Rater) Rate(target netip.Prefix, route *Route, bits int) Verdict {
	own, isOwn := r.local.LookupPrefixLPM(target)
	if isOwn && (route == nil || route.Hops == 0 || bits <= own.Bits()) {
		return Verdict{Rating: r.policy.Scale.Local(), Local: true}
	}
	if route == nil {
		return Verdict{}
	}
	pref, mapped := r.byPrefix.LookupPrefix(target)
	if !mapped {
		pref = r.policy.pref(route)
	}
	med := r.policy.med(route)
	return Verdict{
		Rating:  r.policy.Route(pref, route.Hops, med),
		Routed:  true,
		Clamped: !r.policy.holds(pref, route.Hops, med),
		Origin:  route.Origin,
		Pref:    pref,
	}
}
