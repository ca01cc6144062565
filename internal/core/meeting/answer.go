package meeting

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/gates"
)

const (
	// listAll is the most members that are all listed. It is also the length of an answer at a site's level.
	listAll = 40
	// siteHolders and farHolders are how many holders are listed of the asker's site, and of each other one.
	siteHolders, farHolders = 8, 2
	// maxFar is the length of an answer at the fleet's level, which takes about four datagrams.
	maxFar = 120
	// minFarGates is how many gates are listed of a site when there are too many sites to list them all.
	minFarGates = 2
)

// A site is the entries of one place, the highest score first.
type site struct {
	place            place.Place
	pullers, holders []Member
}

// answer returns whom an asker should meet, and whether it should go on to the fleet's level.
func (d *directory) answer(now time.Duration, key Key, asker Member, levels Levels) (members []Member, proceed bool) {
	own := &site{place: asker.Place}
	sites, others := map[place.Place]*site{asker.Place: own}, []*site(nil)
	score, ahead := scoreOf(asker, key), 0
	for _, e := range d.keys[key] {
		if !e.listed(now) || e.ID == asker.ID {
			continue
		}
		members = append(members, e.Member)
		s := sites[e.Place]
		if s == nil {
			s = &site{place: e.Place}
			sites[e.Place], others = s, append(others, s)
		}
		if e.holder {
			s.holders = append(s.holders, e.Member)
			continue
		}
		s.pullers = append(s.pullers, e.Member)
		if s == own && e.score > score {
			ahead++
		}
	}
	proceed = ahead < gates.PerSite || len(own.pullers) < gates.MeshLimit
	if len(members) <= listAll {
		return members, proceed
	}
	members = members[:0]
	if levels&SiteLevel != 0 {
		members = own.appendMates(members, d.rng)
	}
	if levels&FleetLevel != 0 {
		members = appendFar(members, asker.Place, others, d.rng)
	}
	return members, proceed
}

// unawareOf returns the pullers that should hear of a holder before it is registered. There are none
// if it or another holder of its site is listed, so a crowd that finishes causes no messages.
func (d *directory) unawareOf(now time.Duration, key Key, holder Member) (pullers []entry) {
	for _, e := range d.keys[key] {
		switch {
		case !e.listed(now):
		case e.ID == holder.ID, e.holder && e.Place == holder.Place:
			return nil
		case !e.holder && len(pullers) < listAll:
			pullers = append(pullers, e)
		}
	}
	return pullers
}

// appendMates lists a site's gates, some of its holders, and others at random.
func (s *site) appendMates(members []Member, rng *rand.Rand) []Member {
	top, rest := split(s.pullers, gates.PerSite)
	holders, moreHolders := split(shuffled(s.holders, rng), siteHolders)
	random, _ := split(shuffled(slices.Concat(rest, moreHolders), rng), listAll-len(top)-len(holders))
	return slices.Concat(members, top, holders, random)
}

// appendFar lists the gates and some holders of other sites. The nearest sites come first, and
// among equals those that have a holder. The rest stay in the order of their best scores, so
// that all askers hear of the same ones.
func appendFar(members []Member, from place.Place, sites []*site, rng *rand.Rand) []Member {
	slices.SortStableFunc(sites, func(a, b *site) int {
		return cmp.Or(cmp.Compare(from.TierOf(a.place), from.TierOf(b.place)), min(len(b.holders), 1)-min(len(a.holders), 1))
	})
	perSite := min(max(maxFar/max(len(sites), 1), minFarGates), gates.PerSite)
	limit := len(members) + maxFar
	for _, s := range sites {
		top, _ := split(s.pullers, perSite)
		holders, _ := split(shuffled(s.holders, rng), farHolders)
		members = append(append(members, holders...), top...)
	}
	members, _ = split(members, limit)
	return members
}

// split returns at most the first n members, and the rest.
func split(members []Member, n int) (first, rest []Member) {
	n = min(n, len(members))
	return members[:n], members[n:]
}

func shuffled(members []Member, rng *rand.Rand) []Member {
	rng.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	return members
}
