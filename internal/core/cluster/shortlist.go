package cluster

import (
	"cmp"
	"slices"
)

// A shortlist keeps the contacts whose paths are closest to a target, the closest first.
type shortlist struct {
	target   Path
	size     int
	contacts []Contact
}

// admits reports whether a contact at that path would be on the list.
func (s *shortlist) admits(path Path) bool {
	return len(s.contacts) < s.size || path^s.target < s.contacts[s.size-1].Path^s.target
}

func (s *shortlist) offer(c Contact) {
	if !s.admits(c.Path) {
		return
	}
	at, _ := slices.BinarySearchFunc(s.contacts, c, func(a, b Contact) int { return cmp.Compare(a.Path^s.target, b.Path^s.target) })
	kept := s.contacts[:min(len(s.contacts), s.size-1)]
	s.contacts = slices.Insert(slices.Grow(kept, s.size-len(kept)), at, c)
}
