package addrset

import "slices"

// Union returns the addresses that are in either set.
func (s *Set) Union(other *Set) *Set {
	b := Builder{slices.Concat(s.v4, other.v4), slices.Concat(s.v6, other.v6)}
	return b.Set()
}
