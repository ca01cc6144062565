package rating

import (
	"net/netip"

	"hither/internal/core/place"
)

// A Policy is all that an operator says about ratings.
type Policy struct {
	Scale
	DefaultPref uint32         // A route gets this preference if it has none and matches no mapping.
	Local       []netip.Prefix // These are the ISP's own addresses.

	// These mappings give the preference to rate a route by, for networks whose own preferences do not follow
	// their business relations. An earlier field outranks a later one.
	ByPrefix    map[netip.Prefix]uint32 // The longest prefix that holds the address applies.
	ByCommunity []CommunityMapping      // The first community that the route carries applies.
	ByNeighbour map[place.ASN]uint32
	ByPref      []PrefMapping // The first span that holds the route's own preference applies.

	// MEDs brings each neighbour's MEDs into a common range.
	MEDs map[place.ASN]MEDMapping
}

// Defaults returns a policy with no local prefixes and no mappings. Its scale does not depend on the table, so a
// route keeps its rating as others come and go. The scale also makes a rating readable in decimal: 10097 means
// preference 100 and 2 hops, because 97 is 99 less 2.
func Defaults() Policy {
	return Policy{Scale: Scale{MaxPref: 9999, MaxAS: 99, MaxMED: 999_999}, DefaultPref: 100}
}

// A Span is the numbers from Low to High inclusive. Low is not above High.
type Span struct{ Low, High uint32 }

// A CommunityMapping gives a preference to the routes that carry a community.
type CommunityMapping struct {
	Community Community
	Pref      uint32
}

// A PrefMapping gives one preference to the routes whose own is in a span.
type PrefMapping struct {
	From Span
	Pref uint32
}

// A MEDMapping scales one span of MEDs onto another, rounding down. A MED outside From counts as
// the nearer end of From.
type MEDMapping struct{ From, To Span }

func (m MEDMapping) apply(med uint32) uint32 {
	if m.From.Low == m.From.High {
		return m.To.Low
	}
	offset := min(max(med, m.From.Low), m.From.High) - m.From.Low
	return m.To.Low + uint32(uint64(offset)*uint64(m.To.High-m.To.Low)/uint64(m.From.High-m.From.Low))
}

// pref returns the preference to rate a route by. It applies every mapping except ByPrefix, which
// depends on the address.
func (p *Policy) pref(route *Route) uint32 {
	for _, m := range p.ByCommunity {
		if route.carries(m.Community) {
			return m.Pref
		}
	}
	if pref, ok := p.ByNeighbour[route.Neighbour]; ok {
		return pref
	}
	if !route.HasPref {
		return p.DefaultPref
	}
	for _, m := range p.ByPref {
		if m.From.Low <= route.Pref && route.Pref <= m.From.High {
			return m.Pref
		}
	}
	return route.Pref
}

func (p *Policy) med(route *Route) uint32 {
	if m, ok := p.MEDs[route.Neighbour]; ok {
		return m.apply(route.MED)
	}
	return route.MED
}
