// Package place says where a host is and what it costs to talk to it.
package place

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Levels is the depth of a full place: network, area and PoP.
const Levels = 3

// MaxName is the longest name of one level, in bytes. Places travel in
// handshakes, so they stay short.
const MaxName = 64

// A Place is a path of up to three names. Every level of the path is a border.
// The zero Place is unknown.
type Place struct {
	Network, Area, PoP string
}

// Parse reads "network", "network/area" or "network/area/pop". Case and the
// space around a name do not count, since people type these by hand.
func Parse(s string) (Place, error) {
	s = strings.TrimSpace(s)
	if s == "" {
		return Place{}, errors.New("the place is empty; write it like berlin or aws/eu-west-1/a")
	}
	names := strings.Split(strings.TrimSuffix(s, "/"), "/")
	if len(names) > Levels {
		return Place{}, fmt.Errorf("place %.80q has %d levels; the most is network/area/pop", s, len(names))
	}
	var path [Levels]string
	for i, name := range names {
		if !utf8.ValidString(name) {
			return Place{}, fmt.Errorf("place %.80q is not UTF-8 text", s)
		}
		name = strings.ToLower(strings.Join(strings.Fields(name), " "))
		switch {
		case name == "":
			return Place{}, fmt.Errorf("place %.80q has an empty level; write it like aws/eu-west-1/a", s)
		case len(name) > MaxName:
			return Place{}, fmt.Errorf("place %.80q has a name longer than %d bytes", s, MaxName)
		case strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }):
			return Place{}, fmt.Errorf("place %.80q has a character that does not print", s)
		}
		path[i] = name
	}
	return Place{path[0], path[1], path[2]}, nil
}

// Path returns the names from the outermost border in. Absent levels are empty.
func (p Place) Path() [Levels]string { return [Levels]string{p.Network, p.Area, p.PoP} }

// Known reports whether p names at least a network.
func (p Place) Known() bool { return p.Network != "" }

// String returns the form that Parse reads.
func (p Place) String() string {
	return strings.TrimRight(p.Network+"/"+p.Area+"/"+p.PoP, "/")
}

// Refine fills the levels that p lacks from what a peer says of itself. The
// claim counts only if it agrees with every level that p has.
func (p Place) Refine(claim Place) Place {
	agrees := p.Known() && claim.Network == p.Network &&
		(p.Area == "" || claim.Area == p.Area) && p.PoP == ""
	if agrees {
		return claim
	}
	return p
}

// TierOf returns how near q is to p. It is symmetric.
func (p Place) TierOf(q Place) Tier {
	switch {
	case !p.Known() || p.Network != q.Network:
		return World
	case p.Area == "" || p.Area != q.Area:
		return Network
	case p.PoP == "" || p.PoP != q.PoP:
		return Area
	}
	return PoP
}

// UpTo returns p without the levels that are finer than tier. For Area it drops the PoP, and for Network or any
// farther tier it drops the area too.
func (p Place) UpTo(tier Tier) Place {
	if tier > PoP {
		p.PoP = ""
	}
	if tier > Area {
		p.Area = ""
	}
	return p
}

// Locate returns q as a host at p sees it.
func (p Place) Locate(q Place) Location {
	tier := p.TierOf(q)
	return Location{Place: q, Tier: tier, Cost: tier.Cost()}
}
