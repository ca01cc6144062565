package daemon

import (
	"cmp"
	"maps"
	"slices"

	"hither/internal/core/place"
	"hither/internal/daemon/model"
)

const (
	// maxSites bounds the sites that a summary names, since each is a label of a metric.
	maxSites = 64
	// otherSites stands for the sites of a tier that are not named.
	otherSites = "*"
)

// countMembers counts a fleet's members by site. It returns nil for a daemon that is in no fleet.
func countMembers(f model.Fleet) *model.FleetSummary {
	if !f.On {
		return nil
	}
	type site struct {
		tier place.Tier
		name string
	}
	counts := map[site]int{}
	for _, m := range f.Members {
		tier, _ := tierNamed(m.Tier)
		counts[site{tier, m.Site}]++
	}
	nearestFirst := func(a, b site) int { return cmp.Or(cmp.Compare(a.tier, b.tier), cmp.Compare(a.name, b.name)) }

	s := &model.FleetSummary{Members: len(f.Members), Problem: cmp.Or(f.KeyError, f.JoinError)}
	for i, at := range slices.SortedFunc(maps.Keys(counts), nearestFirst) {
		entry := model.MemberSite{Site: at.name, Tier: at.tier.String(), Members: counts[at]}
		if i >= maxSites {
			entry.Site = otherSites
		}
		last := len(s.Sites) - 1
		if last >= 0 && s.Sites[last].Site == entry.Site && s.Sites[last].Tier == entry.Tier {
			s.Sites[last].Members += entry.Members
		} else {
			s.Sites = append(s.Sites, entry)
		}
	}
	return s
}
