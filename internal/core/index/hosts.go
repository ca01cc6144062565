package index

import "slices"

// maxExamined is how many providers Hosts examines beyond the limit for one host. That many prove that
// there is a crowd, so any further ones are counted as hosts of their own.
const maxExamined = 256

// Hosts counts the IPv4 addresses or IPv6 /64s of a network at which a swarm has seeds,
// and those at which it has leechers. A host may have both IP versions, so each count is
// that of the version with more.
func (x *Index) Hosts(h Hash, network string) (seeds, leechers int) {
	s, id := x.swarms.find(h), x.places[0].ids[network]
	if s == nil || id == 0 {
		return 0, 0
	}
	from, limit := key(id)<<siteScale[0], x.cfg.PerHost+maxExamined
	for _, f := range s.families {
		if f != nil {
			seeds, leechers = max(seeds, f.hosts(from|seedBit, limit)), max(leechers, f.hosts(from, limit))
		}
	}
	return seeds, leechers
}

// hosts counts the hosts of one network and role, whose keys start at from.
func (f *family) hosts(from key, limit int) int {
	first, end := f.bySite.Rank(uint64(from)), f.bySite.Rank(uint64(from+1<<siteScale[0]))
	hosts := make([]uint64, 0, min(end-first, limit))
	for rank := first; len(hosts) < cap(hosts); rank++ {
		addr := f.bySite.At(rank)[keySize:]
		if f.size == size4 {
			hosts = append(hosts, uint64(be.Uint32(addr)))
		} else {
			hosts = append(hosts, be.Uint64(addr))
		}
	}
	slices.Sort(hosts)
	return end - first - len(hosts) + len(slices.Compact(hosts))
}
