// Package rating rates a peer by the BGP route that leads to it, as in figure 2
// of Racz, Oechsner and Lehrieder, "BGP-based Locality Promotion for P2P
// Applications". A higher rating is better.
package rating

import "fmt"

// A Rating orders addresses as the ISP's routers order routes.
type Rating uint64

// maxRating is the largest rating allowed. Above it, a JSON number cannot hold every integer.
const maxRating = 1 << 53

// A Scale holds the largest values that routes may have.
type Scale struct {
	MaxPref uint32 // It is the highest local preference.
	MaxAS   uint32 // It is the most hops in an AS path.
	MaxMED  uint32 // It is the highest multi-exit discriminator (MED).
	MED     bool   // MEDs count only if this is set. It is the paper's MED flag.
}

// Check fails if the ratings of s are too large to be told apart.
func (s Scale) Check() error {
	prefs, lengths := uint64(s.MaxPref)+1, uint64(s.MaxAS)+1
	if prefs > maxRating/lengths/uint64(s.meds()) {
		return fmt.Errorf("the top rating, %d × %d × %d, is above 2^53, where JSON's numbers lose digits", prefs, lengths, s.meds())
	}
	return nil
}

// meds returns how many MEDs the scale tells apart.
func (s Scale) meds() Rating {
	if !s.MED {
		return 1
	}
	return Rating(s.MaxMED) + 1
}

// Local returns the rating of the ISP's own addresses, which beats every route.
func (s Scale) Local() Rating { return (Rating(s.MaxPref) + 1) * (Rating(s.MaxAS) + 1) * s.meds() }

// Route returns the rating of a best path. Preference decides before length, and
// length before MED. Values beyond the scale count as its limit, so that this
// order always holds.
func (s Scale) Route(pref, hops, med uint32) Rating {
	r := Rating(min(pref, s.MaxPref))*(Rating(s.MaxAS)+1) + Rating(s.MaxAS-min(hops, s.MaxAS))
	if s.MED {
		r = r*s.meds() + Rating(s.MaxMED-min(med, s.MaxMED))
	}
	return r
}

// holds reports whether a route's values are all within the scale.
func (s Scale) holds(pref, hops, med uint32) bool {
	return pref <= s.MaxPref && hops <= s.MaxAS && (!s.MED || med <= s.MaxMED)
}
