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

// A zone is a PID: the prefixes that cost the same to reach.
type zone struct {
	alto.Group
	target
}

// A networkMap is the zones at one moment. It does not change once built.
type networkMap struct {
	zones    []*zone // by name
	table    bart.Table[*zone]
	unrouted *zone
	coverage routes.Coverage
	top      rating.Rating
	tag      alto.VTag
	costMap  func() reply // the whole of it
}

// newNetworkMap groups rated prefixes, which come in the order of Prefix.Compare.
func newNetworkMap(rated iter.Seq2[netip.Prefix, rating.Verdict], top rating.Rating, p *Policy) *networkMap {
	m := &networkMap{top: top, unrouted: &zone{Group: alto.Group{PID: target{}.pid()}}}
	zones := map[target]*zone{{}: m.unrouted}
	// A prefix that is in the zone of the one around it adds nothing but size, and
	// inside our own network it would show how we have cut that up.
	add := func(prefix netip.Prefix, t target) {
		if t.local && p.PublishMap {
			t.site = p.topology.around(prefix)
		}
		if m.around(prefix).target == t {
			return
		}
		if zones[t] == nil {
			zones[t] = &zone{alto.Group{PID: t.pid()}, t}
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
			if m.around(sites[0]).local {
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
		if everything := netip.PrefixFrom(addr, 0); m.around(everything) == m.unrouted {
			m.unrouted.Add(everything)
		}
	}
	m.zones = slices.SortedFunc(maps.Values(zones), func(a, b *zone) int { return cmp.Compare(a.PID, b.PID) })
	m.tag = alto.TagOf(networkMapID, groupsOf(m.zones))
	m.costMap = sync.OnceValue(m.wholeCostMap)
	return m
}

func (m *networkMap) around(prefix netip.Prefix) *zone {
	z, _ := m.table.LookupPrefix(prefix)
	return cmp.Or(z, m.unrouted)
}

func (m *networkMap) zoneOf(addr netip.Addr) *zone {
	return m.around(netip.PrefixFrom(addr, addr.BitLen()))
}

// named returns the zones that have these names, or all for an empty list.
func (m *networkMap) named(pids []alto.PID) (zones []*zone) {
	if len(pids) == 0 {
		return slices.Clone(m.zones)
	}
	for _, pid := range pids {
		if i, ok := slices.BinarySearchFunc(m.zones, pid, func(z *zone, pid alto.PID) int { return cmp.Compare(z.PID, pid) }); ok {
			zones = append(zones, m.zones[i])
		}
	}
	return zones
}

func groupsOf(zones []*zone) (groups []*alto.Group) {
	for _, z := range zones {
		groups = append(groups, &z.Group)
	}
	return groups
}

// unfitForPID leaves out the colon and the at sign, which sitePID uses itself.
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

// sitePID returns a name such as local:as64500:north:turin. One that had to be cut
// or spelt anew ends in a hash, which keeps it apart from others.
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
