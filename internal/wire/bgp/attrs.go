package bgp

import (
	"errors"
	"slices"
)

// The path attributes that we read or require.
const (
	attrOrigin           = 1
	attrASPath           = 2
	attrNextHop          = 3
	attrMED              = 4
	attrLocalPref        = 5
	attrAggregator       = 7
	attrCommunities      = 8
	attrReach            = 14
	attrUnreach          = 15
	attrAS4Path          = 17
	attrAS4Aggregator    = 18
	attrLargeCommunities = 32

	flagOptional   = 0x80
	flagTransitive = 0x40
	flagLongAttr   = 0x10
)

// The segments of an AS path.
const (
	segmentSet = 1 + iota
	segmentSequence
	segmentConfedSequence
	segmentConfedSet
)

// asTrans stands in for an AS whose number needs four bytes (RFC 6793).
const asTrans = 23456

// An aggregator is an AS number and an IPv4 address. The number has two bytes in an old speaker's AGGREGATOR, and
// four in an AS4_AGGREGATOR.
const aggregatorSize, aggregator4Size = 2 + 4, 4 + 4

var errAttrOverrun = errors.New("an attribute runs past the end of the list")

// Attrs are the path attributes that affect a rating. The slices are valid until the next Decode, and only while
// the decoded bytes are unchanged.
type Attrs struct {
	Path      Path
	Pref, MED uint32
	HasPref   bool

	Communities, LargeCommunities []byte

	reach, unreach          []byte
	seen, repeated, invalid attrSet
}

// Decode reads a list of attributes. If wide is set, its AS numbers have four bytes. If an attribute is repeated,
// the first one counts (RFC 7606).
func (a *Attrs) Decode(data []byte, wide bool) (err error) {
	*a = Attrs{Path: a.Path[:0]}
	var path4, aggregator, aggregator4 []byte
	for c := (Cursor{Rest: data}); c.More(); {
		flags, kind := c.Uint8(), c.Uint8()
		var value []byte
		if flags&flagLongAttr != 0 {
			value = c.Block()
		} else {
			value = c.Bytes(int(c.Uint8()))
		}
		if c.Bad {
			return errAttrOverrun
		}
		if a.seen.has(kind) {
			a.repeated |= 1 << kind
			continue
		}
		a.seen |= 1 << kind
		if !hasValidForm(flags, kind, value, wide) {
			a.invalid |= 1 << kind
		}
		switch {
		case kind == attrAS4Path:
			path4 = value
		case kind == attrAggregator:
			aggregator = value
		case kind == attrAS4Aggregator:
			aggregator4 = value
		case !a.read(kind, value, wide) && err == nil:
			err = malformed(kind) // Reading goes on, because a later attribute may hold prefixes to withdraw.
		}
	}
	// If an old router has aggregated the route, the AS4_PATH is out of date and must be ignored (RFC 6793).
	outdated := len(aggregator4) == aggregator4Size && len(aggregator) == aggregatorSize && (&Cursor{Rest: aggregator}).Uint16() != asTrans
	if !wide && !outdated {
		a.Path = a.Path.merge(path4)
	}
	return err
}

func (a *Attrs) read(kind uint8, value []byte, wide bool) (ok bool) {
	c := Cursor{Rest: value}
	switch kind {
	case attrASPath:
		a.Path, ok = AppendPath(a.Path, value, wide)
		return ok
	case attrMED:
		a.MED = c.Uint32()
		return len(value) == 4
	case attrLocalPref:
		a.Pref, a.HasPref = c.Uint32(), true
		return len(value) == 4
	case attrCommunities:
		a.Communities = value
		return len(value)%4 == 0
	case attrLargeCommunities:
		a.LargeCommunities = value
		return len(value)%12 == 0
	case attrReach:
		a.reach = value
	case attrUnreach:
		a.unreach = value
	}
	return true
}

// A Path has an AS number for each hop, nearest first. An AS_SET counts as one hop, whose number is zero unless
// the set has just one member. A confederation's segments count as no hops (RFC 5065).
type Path []uint32

// AppendPath appends the hops of an AS_PATH, and reports whether it is well formed.
func AppendPath(p Path, segments []byte, wide bool) (Path, bool) {
	c := Cursor{Rest: segments}
	for c.More() {
		kind, members, start := c.Uint8(), c.Uint8(), len(p)
		for range members {
			p = append(p, c.AS(wide))
		}
		switch kind {
		case segmentSequence:
		case segmentSet:
			if members > 1 {
				p = append(p[:start], 0)
			}
		case segmentConfedSequence, segmentConfedSet:
			p = p[:start]
		default:
			return p, false
		}
	}
	return p, !c.Bad
}

// SalvagePath returns as much as can be read of an AS_PATH that is cut off or malformed. A sequence that is cut
// off keeps the length that its header gives. The path's origin is unknown.
func SalvagePath(segments []byte, wide bool) (p Path) {
	for c := (Cursor{Rest: segments}); c.More(); {
		segment := c.Rest
		kind, members := c.Uint8(), int(c.Uint8())
		var hops Path
		for range members {
			if as := c.AS(wide); c.Bad {
				hops = append(hops, asTrans)
			} else {
				hops = append(hops, as)
			}
		}
		if c.Bad && kind == segmentSequence && members > 0 {
			return append(p, hops...)
		}
		longer, ok := AppendPath(p, segment[:len(segment)-len(c.Rest)], wide)
		if !ok {
			break
		}
		p = longer
	}
	return append(p, asTrans)
}

// merge replaces the last hops of p with the four-byte numbers of an AS4_PATH. It ignores an AS4_PATH that is
// malformed or longer than p (RFC 6793).
func (p Path) merge(path4 []byte) Path {
	n := len(p)
	both, ok := AppendPath(p, path4, true)
	if tail := both[n:]; ok && len(tail) <= n && !hasEmptySegment(path4, true) {
		copy(both[n-len(tail):n], tail)
	}
	return both[:n]
}

// Ends returns the first hop, and the last that is not a set. Either is zero if it
// is unknown.
func (p Path) Ends() (neighbour, origin uint32) {
	for _, as := range slices.Backward(p) {
		if as != 0 {
			return known(p[0]), known(as)
		}
	}
	return 0, 0
}

func known(as uint32) uint32 {
	if as == asTrans {
		return 0
	}
	return as
}
