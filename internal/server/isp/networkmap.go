package isp

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/gaissmai/bart"

	"hither/internal/core/place"
	"hither/internal/core/rating"
	"hither/internal/server/isp/routes"
	"hither/internal/wire/alto"
)

// A pidGroup is one PID of the network map: the prefixes that cost the same to reach.
type pidGroup struct {
	alto.Group
	target
}

// A networkMap is the ALTO network map at one moment. It does not change once it is built.
type networkMap struct {
	groups   []*pidGroup // sorted by PID
	table    bart.Table[*pidGroup]
	unrouted *pidGroup
	coverage routes.Coverage
	top      rating.Rating
	tag      alto.VTag
	costMap  func() reply // returns the full cost map, which is built on first use
}

// newNetworkMap groups prefixes by their rating, and local ones by their site if the map is published. The
// prefixes must come in the order of Prefix.Compare, so that each comes after those that cover it.
func newNetworkMap(rated iter.Seq2[netip.Prefix, rating.Verdict], top rating.Rating, p *Policy) *networkMap {
	m := &networkMap{top: top, unrouted: &pidGroup{Group: alto.Group{PID: target{}.pid()}}}
	zones := map[target]*pidGroup{{}: m.unrouted}
	// add leaves out a prefix that is in the same group as the prefix that covers it. It would only make the map
	// larger, and inside our own network it would reveal how that is divided.
	add := func(prefix netip.Prefix, t target) {
		if t.local && p.PublishMap {
			t.site = p.topology.covering(prefix)
		}
		if m.covering(prefix).target == t {
			return
		}
		if zones[t] == nil {
			zones[t] = &pidGroup{alto.Group{PID: t.pid()}, t}
		}
		zones[t].Add(prefix)
		m.table.Insert(prefix, zones[t])
	}
	var sites []netip.Prefix
	if p.PublishMap {
		sites = p.topology.prefixes()
	}
	addSitesWhile := func(due func(netip.Prefix) bool) {
		for ; len(sites) > 0 && due(sites[0]); sites = sites[1:] {
			if m.covering(sites[0]).local {
				add(sites[0], target{local: true})
			}
		}
	}
	for prefix, verdict := range rated {
		addSitesWhile(func(site netip.Prefix) bool { return site.Compare(prefix) < 0 })
		if verdict.Local {
			add(prefix, target{local: true})
		} else {
			add(prefix, target{rating: verdict.Rating})
		}
	}
	addSitesWhile(func(netip.Prefix) bool { return true })
	for _, addr := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		if everything := netip.PrefixFrom(addr, 0); m.covering(everything) == m.unrouted {
			m.unrouted.Add(everything)
		}
	}
	m.groups = slices.SortedFunc(maps.Values(zones), func(a, b *pidGroup) int { return cmp.Compare(a.PID, b.PID) })
	m.tag = alto.TagOf(networkMapID, altoGroups(m.groups))
	m.costMap = sync.OnceValue(m.wholeCostMap)
	return m
}

func (m *networkMap) covering(prefix netip.Prefix) *pidGroup {
	z, _ := m.table.LookupPrefix(prefix)
	return cmp.Or(z, m.unrouted)
}

func (m *networkMap) groupOf(addr netip.Addr) *pidGroup {
	return m.covering(netip.PrefixFrom(addr, addr.BitLen()))
}

// named returns the groups that have the given PIDs, or all groups for an empty list.
func (m *networkMap) named(pids []alto.PID) (zones []*pidGroup) {
	if len(pids) == 0 {
		return slices.Clone(m.groups)
	}
	for _, pid := range pids {
		if i, ok := slices.BinarySearchFunc(m.groups, pid, func(z *pidGroup, pid alto.PID) int { return cmp.Compare(z.PID, pid) }); ok {
			zones = append(zones, m.groups[i])
		}
	}
	return zones
}

func altoGroups(zones []*pidGroup) (groups []*alto.Group) {
	for _, z := range zones {
		groups = append(groups, &z.Group)
	}
	return groups
}

// unfitForPID matches the characters of a site that cannot go into a PID. It includes the colon and the at sign,
// which are legal but which sitePID uses as separators.
var unfitForPID = regexp.MustCompile(`[^a-z0-9/_-]`)

func (t target) pid() alto.PID {
	switch {
	case t.site.Known():
		return sitePID(t.site)
	case t.local:
		return "local"
	case t.rating == 0:
		return "default"
	}
	return alto.PID(fmt.Sprintf("rating-%d", t.rating))
}

// sitePID returns a name such as local:as64500:north:turin. A name that had to be shortened, or in which
// characters were replaced, ends in a hash that keeps it distinct.
func sitePID(site place.Place) alto.PID {
	fit := unfitForPID.ReplaceAllString(site.String(), "_")
	name := "local:" + strings.ReplaceAll(fit, "/", ":")
	if fit != site.String() || len(name) > alto.MaxPID {
		sum := sha256.Sum256([]byte(site.String()))
		suffix := fmt.Sprintf("@%x", sum[:6])
		name = name[:min(len(name), alto.MaxPID-len(suffix))] + suffix
	}
	return alto.PID(name)
}
