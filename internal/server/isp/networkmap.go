package isp

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/gaissmai/bart"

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
	unrouted *pidGroup // It holds the addresses that have no route.
	coverage routes.Coverage
	top      rating.Rating // It is the rating of local addresses.
	tag      alto.VTag
	costMap  func() reply // returns the full cost map, which is built on first use
}

// newNetworkMap groups prefixes by their rating, and local ones by their site if the map is published. The
// prefixes must come in the order of Prefix.Compare, so that each comes after those that cover it.
func newNetworkMap(rated iter.Seq2[netip.Prefix, rating.Verdict], top rating.Rating, p *Policy) *networkMap {
	m := &networkMap{top: top, unrouted: &pidGroup{Group: alto.Group{PID: target{}.pid()}}}
	groups := map[target]*pidGroup{{}: m.unrouted}
	// add leaves out a prefix that is in the same group as the prefix that covers it. It would only make the map
	// larger, and inside our own network it would reveal how that is divided.
	add := func(prefix netip.Prefix, t target) {
		if t.local && p.PublishMap {
			t.site = p.topology.covering(prefix)
		}
		if m.covering(prefix).target == t {
			return
		}
		if groups[t] == nil {
			groups[t] = &pidGroup{alto.Group{PID: t.pid()}, t}
		}
		groups[t].Add(prefix)
		m.table.Insert(prefix, groups[t])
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
	m.groups = slices.SortedFunc(maps.Values(groups), func(a, b *pidGroup) int { return cmp.Compare(a.PID, b.PID) })
	m.tag = alto.TagOf(networkMapID, altoGroups(m.groups))
	m.costMap = sync.OnceValue(m.wholeCostMap)
	return m
}

func (m *networkMap) covering(prefix netip.Prefix) *pidGroup {
	g, _ := m.table.LookupPrefix(prefix)
	return cmp.Or(g, m.unrouted)
}

func (m *networkMap) groupOf(addr netip.Addr) *pidGroup {
	return m.covering(netip.PrefixFrom(addr, addr.BitLen()))
}

// named returns the groups that have the given PIDs, or all groups for an empty list.
func (m *networkMap) named(pids []alto.PID) (groups []*pidGroup) {
	if len(pids) == 0 {
		return slices.Clone(m.groups)
	}
	for _, pid := range pids {
		if i, ok := slices.BinarySearchFunc(m.groups, pid, func(g *pidGroup, pid alto.PID) int { return cmp.Compare(g.PID, pid) }); ok {
			groups = append(groups, m.groups[i])
		}
	}
	return groups
}

func altoGroups(groups []*pidGroup) (all []*alto.Group) {
	for _, g := range groups {
		all = append(all, &g.Group)
	}
	return all
}
