package geo

import (
	"errors"
	"fmt"
	"net/netip"

	"hither/internal/core/place"
)

// Tables that are made from BGP hold whatever some router once leaked. This file says
// which rows cannot be true, so that they make no strangers a host's neighbours.
//
// People also write such tables for their own networks, with private addresses and AS
// numbers. So what is private counts in a file that says nothing of the internet.

// A use is what addresses or AS numbers are set aside for, by IANA's registries.
type use uint8

const (
	global        use = iota
	documentation     // They are for examples and labs, and no one routes them.
	private           // Many networks use the same ones.
	unusable          // No host or network has them.
)

// specialRanges do not overlap. Beyond them, IPv6 is global only within globalIPv6.
var specialRanges = rangesOf(map[use][]string{
	documentation: {"192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32", "3fff::/20"},
	private: {
		"10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "198.18.0.0/15", "127.0.0.0/8", "169.254.0.0/16",
		"::1/128", "fc00::/7", "fe80::/10", "2001:2::/48",
	},
	// The last three are 6to4 and Teredo, whose routes lead to a relay and not to the host.
	unusable: {"0.0.0.0/8", "192.0.0.0/24", "224.0.0.0/3", "192.88.99.0/24", "2002::/16", "2001::/32"},
})

var globalIPv6 = spanOf(netip.MustParsePrefix("2000::/3"))

type specialRange struct {
	span
	use use
}

// rangesOf returns the ranges of IPv4 and of IPv6 in separate lists, since a lookup needs only one.
func rangesOf(prefixes map[use][]string) (ranges struct{ v4, v6 []specialRange }) {
	for u, list := range prefixes {
		for _, prefix := range list {
			if r := (specialRange{spanOf(netip.MustParsePrefix(prefix)), u}); r.is4 {
				ranges.v4 = append(ranges.v4, r)
			} else {
				ranges.v6 = append(ranges.v6, r)
			}
		}
	}
	return ranges
}

func (s span) holds(inner span) bool {
	return s.first.compare(inner.first) <= 0 && inner.last.compare(s.last) <= 0
}

// use returns what all the addresses of s are set aside for, or global if they differ.
func (s span) use() use {
	ranges := specialRanges.v6
	if s.is4 {
		ranges = specialRanges.v4
	}
	for _, r := range ranges {
		if r.holds(s) {
			return r.use
		}
	}
	if !s.is4 && (s.last.compare(globalIPv6.first) < 0 || s.first.compare(globalIPv6.last) > 0) {
		return unusable
	}
	return global
}

// These are the lengths of the widest prefixes that a row can plausibly have. An IPv4 /6 is twice the largest
// range of any network or country, and an IPv6 /12 is what a regional registry gets.
const widestIPv4, widestIPv6 = 6, 12

// isTooWide reports whether s is a default route, or one of the few pieces of one.
func (s span) isTooWide() bool {
	if s.is4 {
		return s.last.low-s.first.low >= 1<<(32-widestIPv4)
	}
	return s.last.high-s.first.high >= 1<<(64-widestIPv6)
}

// useOfAS follows RFC 5398, 6793, 6996 and 7300. No AS at all counts as global.
func useOfAS(as place.ASN) use {
	switch {
	case as >= 64496 && as <= 64511, as >= 65536 && as <= 65551:
		return documentation
	case as >= 64512 && as <= 65534, as >= 4_200_000_000 && as <= 4_294_967_294:
		return private
	case as == 23456, as >= 65535 && as <= 131071, as == 4_294_967_295:
		return unusable
	}
	return global
}

// namesPlace reports whether f names a network or a part of the world.
func (f *facts) namesPlace() bool { return f.site.Known() || f.Geo != (place.Geo{}) }

// describesInternet reports whether a row shows that its file is public data.
func describesInternet(s span, f *facts) bool {
	if !f.namesPlace() || s.isTooWide() {
		return false
	}
	addresses, as := s.use(), useOfAS(f.asn)
	return addresses == global && as != documentation || addresses == documentation && as == global
}

var errPrivateAddresses = errors.New("private addresses have no place in a file that describes the internet; list your own in a sites file")

// implausible returns why a row cannot be true, or nil.
func (db *database) implausible(s span, f *facts) error {
	switch addresses, as := s.use(), useOfAS(f.asn); {
	case !f.namesPlace():
	case s.isTooWide():
		return errors.New("no network or country has so many addresses; it is a default route, or part of one")
	case addresses == unusable:
		return errors.New("the addresses are reserved, for multicast or for relays, and are no host's own")
	case as == unusable:
		return fmt.Errorf("AS %d is reserved, and is no network's own", f.asn)
	case !db.public || as == documentation:
	case addresses == private:
		return errPrivateAddresses
	case as == private:
		return fmt.Errorf("AS %d is private, so unrelated networks share it", f.asn)
	}
	return nil
}

// appliesTo reports whether what a row says holds for one of its addresses. A row that is true of most
// of its range may also cover some private addresses.
func (db *database) appliesTo(addr netip.Addr, f *facts) bool {
	if !db.public || useOfAS(f.asn) == documentation {
		return true
	}
	n := numberOf(addr)
	return span{n, n, addr.Is4()}.use() <= documentation
}

// checkPlausible reports whether a row may be true. If not, it records that the row is left out, under the
// name that where returns.
func (b builder) checkPlausible(s span, id factsID, where func() string) bool {
	cause := b.implausible(s, &b.facts[id])
	if cause == nil {
		return true
	}
	b.Skipped++
	b.implausibleRows++
	if b.implausibleRows <= maxWarnings {
		b.Implausible = append(b.Implausible, fmt.Sprintf("%s %s: %v", b.name, where(), cause))
	}
	if b.firstPrivate == "" && errors.Is(cause, errPrivateAddresses) {
		b.firstPrivate = fmt.Sprintf("%s %s: %v", b.name, where(), cause)
	}
	return false
}
