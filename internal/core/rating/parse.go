package rating

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"hither/internal/core/place"
)

// AddLocal adds a prefix, or one address, to the ISP's own.
func (p *Policy) AddLocal(s string) error {
	prefix, ok := place.ParsePrefix(strings.TrimSpace(s))
	if !ok {
		return fmt.Errorf("%.80q is not a prefix; write it like 192.0.2.0/24", s)
	}
	p.Local = append(p.Local, prefix)
	return nil
}

// MapPref adds a mapping of preferences, written MATCH=N. MATCH is a prefix, a community such as 64500:10 or
// 64500:1:10, a neighbour such as as64501, or a span of preferences such as 200-299.
func (p *Policy) MapPref(s string) error {
	match, to, _ := strings.Cut(s, "=")
	match = strings.TrimSpace(match)
	pref, ok := parseNumber(to)
	if !ok {
		return fmt.Errorf("%.80q does not end in a preference; write it like as64501=90", s)
	}
	var consistent bool
	if prefix, ok := place.ParsePrefix(match); ok {
		consistent = put(&p.ByPrefix, prefix, pref)
	} else if community, ok := parseCommunity(match); ok {
		consistent = !slices.ContainsFunc(p.ByCommunity, func(m CommunityMapping) bool { return m.Community == community && m.Pref != pref })
		p.ByCommunity = append(p.ByCommunity, CommunityMapping{community, pref})
	} else if span, ok := parseSpan(match); ok {
		consistent = !slices.ContainsFunc(p.ByPref, func(m PrefMapping) bool { return m.From == span && m.Pref != pref })
		p.ByPref = append(p.ByPref, PrefMapping{span, pref})
	} else if as, ok := ParseASN(match); ok {
		consistent = put(&p.ByNeighbour, as, pref)
	} else {
		return fmt.Errorf("%.80q matches no routes; write a prefix, a community, a neighbour or preferences, like 192.0.2.0/24, 64500:10, as64501 or 200-299", match)
	}
	if !consistent {
		return fmt.Errorf("%.80q is mapped to two preferences; remove one", match)
	}
	return nil
}

// MapMED adds a mapping such as as64501=0, which gives all of a neighbour's routes
// one MED, or as64501:0-1000=0-100, which stretches one span over another.
func (p *Policy) MapMED(s string) error {
	match, to, _ := strings.Cut(s, "=")
	neighbour, from, stretches := strings.Cut(match, ":")
	as, isAS := ParseASN(neighbour)
	fromSpan, isFrom := parseSpan(from)
	toSpan, isTo := parseSpan(to)
	if !isAS || !isTo || stretches && !isFrom || fromSpan.Low == fromSpan.High && toSpan.Low != toSpan.High {
		return fmt.Errorf("%.80q is not a mapping of MEDs; write it like as64501=0 or as64501:0-1000=0-100", s)
	}
	if !put(&p.MEDs, as, MEDMapping{fromSpan, toSpan}) {
		return fmt.Errorf("the MEDs of %s are mapped in two ways; remove one", as.Network())
	}
	return nil
}

// put sets a key in a map that may be nil. It reports false, and changes nothing, if the key
// already has another value.
func put[K, V comparable](m *map[K]V, key K, value V) bool {
	if old, ok := (*m)[key]; ok {
		return old == value
	}
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
	return true
}

// ParseASN reads an AS number, with or without "as" in front.
func ParseASN(s string) (place.ASN, bool) {
	n, ok := parseNumber(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "as"))
	return place.ASN(n), ok && n != 0
}

func parseNumber(s string) (uint32, bool) {
	n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 32)
	return uint32(n), err == nil
}

func parseSpan(s string) (Span, bool) {
	first, last, isSpan := strings.Cut(s, "-")
	if !isSpan {
		last = first
	}
	low, isLow := parseNumber(first)
	high, isHigh := parseNumber(last)
	return Span{low, high}, isLow && isHigh && low <= high
}

func parseCommunity(s string) (Community, bool) {
	var parts []uint32
	for part := range strings.SplitSeq(s, ":") {
		n, ok := parseNumber(part)
		if !ok {
			return "", false
		}
		parts = append(parts, n)
	}
	switch {
	case len(parts) == 2 && max(parts[0], parts[1]) <= math.MaxUint16:
		return NewCommunity(uint16(parts[0]), uint16(parts[1])), true
	case len(parts) == 3:
		return NewLargeCommunity(parts[0], parts[1], parts[2]), true
	}
	return "", false
}
