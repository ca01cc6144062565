package bgp

import "fmt"

// This file holds the checks that RFC 7606 asks for in the attributes of an UPDATE, beyond those that it takes to
// read them. They do not apply to a table dump, which also has routes that the router made itself, with attributes
// that were never sent.

// lastOrigin is INCOMPLETE, the highest value of ORIGIN.
const lastOrigin = 2

// An attrSet is a set of attribute types. The types that we know are all below 64.
type attrSet uint64

func (s attrSet) has(kind uint8) bool { return s&(1<<kind) != 0 }

// hasValidForm reports whether an attribute has the flags and the form that its type requires. An attribute that
// we neither read nor require always passes, because we never pass a route on.
func hasValidForm(flags, kind uint8, value []byte, wide bool) bool {
	flags &= flagOptional | flagTransitive
	switch kind {
	case attrOrigin:
		return flags == flagTransitive && len(value) == 1 && value[0] <= lastOrigin
	case attrASPath:
		return flags == flagTransitive && !hasEmptySegment(value, wide)
	case attrNextHop:
		return flags == flagTransitive && len(value) == IPv4.size()
	case attrLocalPref:
		return flags == flagTransitive
	case attrMED, attrReach, attrUnreach:
		return flags == flagOptional
	case attrCommunities, attrLargeCommunities:
		return flags == flagOptional|flagTransitive && len(value) > 0
	}
	return true
}

func hasEmptySegment(path []byte, wide bool) bool {
	size := 2
	if wide {
		size = 4
	}
	for c := (Cursor{Rest: path}); c.More(); {
		_, members := c.Uint8(), c.Uint8()
		if members == 0 {
			return true
		}
		c.Bytes(int(members) * size)
	}
	return false
}

func malformed(kind uint8) error { return fmt.Errorf("attribute %d is malformed", kind) }

// validate returns an error if routes with these attributes must be treated as withdrawn. plain
// says that the UPDATE has prefixes outside MP_REACH_NLRI. Only those need NEXT_HOP, because
// MP_REACH_NLRI has a next hop of its own.
func (a *Attrs) validate(plain bool) error {
	for kind := range uint8(attrLargeCommunities + 1) {
		required := plain && kind == attrNextHop || (plain || a.seen.has(attrReach)) && (kind == attrOrigin || kind == attrASPath)
		switch {
		case a.invalid.has(kind):
			return malformed(kind)
		case required && !a.seen.has(kind):
			return fmt.Errorf("attribute %d is missing", kind)
		}
	}
	return nil
}

// fitsNextHop reports whether routes of f can have a next hop of that size: an IPv6
// address, with or without its link-local one (RFC 2545, 8950), or one of their own family.
func (f Family) fitsNextHop(size int) bool {
	return size == f.size() || size == IPv6.size() || size == 2*IPv6.size()
}
