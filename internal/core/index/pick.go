package index

import (
	"math/rand/v2"
	"slices"

	"hither/internal/base/sorted"
	"hither/internal/core/place"
)

const (
	// runs is how many runs of adjacent records an answer takes from a tier. Each run covers one site or
	// a few, and costs a miss in the processor's cache.
	runs = 4
	// One peer in reservedShare of an answer is reserved for each outer tier, even if nearer peers could
	// fill the answer. Otherwise a large site would know only itself.
	reservedShare = 25
	// An answer smaller than minAnswerToReserve reserves nothing, and has only the nearest peers.
	minAnswerToReserve = 8
	// maxSkipped bounds how many providers of our own network are passed over in a geographic tier. It
	// is enough whenever those providers were too few to fill the answer.
	maxSkipped = 1024
)

// A span is the positions in a sorted list from lo up to, but not including, hi.
type span struct{ lo, hi int }

func (s span) len() int { return s.hi - s.lo }

// An extent is the providers whose keys share a prefix. Seeds sort after all leechers, so it has one span of
// leechers and one of seeds.
type extent [2]span

func (e extent) len() int { return e[0].len() + e[1].len() }

// A ring is the providers of one tier: an extent without the smaller one inside it. For each role it has the
// span before that inner extent, and the span after it.
type ring [4]span

func (e extent) without(inner extent) (r ring) {
	for role, outer := range e {
		r[2*role] = outer
		if inner[role].len() > 0 {
			r[2*role], r[2*role+1] = span{outer.lo, inner[role].lo}, span{inner[role].hi, outer.hi}
		}
	}
	return r
}

func (r *ring) len() int { return r[0].len() + r[1].len() + r[2].len() + r[3].len() }

// roles says which providers are wanted. Its first element stands for leechers, and its second for seeds.
type roles [2]bool

var anyone, onlyLeechers = roles{true, true}, roles{true, false}

type rankedAlly struct {
	network  nameID
	priority place.Priority
}

// A picker copies providers of one family into an answer.
type picker struct {
	*family
	rng    *rand.Rand
	asker  provider
	sites  extents      // They lie around the asker, and have both roles.
	allies []rankedAlly // They are sorted by priority.
	roles  roles
	out    []byte

	touched byte // It keeps the compiler from removing loads that only warm the cache.
}

// setFamily makes p pick from the providers of one IP version.
func (p *picker) setFamily(f *family) {
	p.family = f
	p.sites = extentsAround(&f.bySite, extent{{0, f.leechers}, {f.leechers, f.byAddr.Len()}}, siteScale, p.asker.site)
}

// sharing returns the providers in the wanted roles that share at least that many levels of the asker's place.
func (p *picker) sharing(levels int) (e extent) {
	for role, wanted := range p.roles {
		if wanted {
			e[role] = p.sites[levels][role]
		}
	}
	return e
}

// narrow returns the part of outer that shares k's levels down to level.
func narrow(list *sorted.List, outer extent, s scale, k key, level int) (e extent) {
	for role, bit := range [...]key{0, seedBit} {
		if lo := uint64(bit | s.prefix(k, level)); outer[role].len() > 0 {
			e[role] = span{list.Rank(lo), list.Rank(lo + 1<<s[level])}
		}
	}
	return e
}

// extents holds, at index n, the providers that share at least n levels of a key. So the first holds everyone,
// and each lies inside the one before. The extents beyond the key's last level are empty.
type extents [len(scale{}) + 2]extent

// extentsAround returns the extents of the providers in list that share each number of k's levels.
func extentsAround(list *sorted.List, everyone extent, s scale, k key) (e extents) {
	e[0] = everyone
	for level := range s.depth(k) {
		e[level+1] = narrow(list, e[level], s, k, level)
	}
	return e
}

// nearest adds up to n providers, nearest first. It takes those who share at least
// outermost and at most innermost levels of the asker's place.
func (p *picker) nearest(n, outermost, innermost int) {
	var rings [place.Levels + 1]ring
	reserved, kept := 0, 0
	if n >= minAnswerToReserve {
		reserved = max(1, n/reservedShare)
	}
	for shared := outermost; shared <= innermost; shared++ {
		rings[shared] = p.sharing(shared).without(p.sharing(shared + 1))
		kept += min(rings[shared].len(), reserved)
	}
	for shared := innermost; shared >= outermost; shared-- {
		kept -= min(rings[shared].len(), reserved)
		if shared > 0 {
			n -= p.take(&p.bySite, &rings[shared], n-kept, 0, nil)
		} else {
			p.beyondNetwork(n, &rings[0], p.sharing(1).len())
		}
	}
}

// beyondNetwork adds up to n providers from beyond the asker's network, in which it has that many mates.
func (p *picker) beyondNetwork(n int, world *ring, mates int) {
	start, skipped := len(p.out), 0
	for i := 0; i < len(p.allies) && n > 0; i++ {
		ally := narrow(&p.bySite, p.sharing(0), siteScale, key(p.allies[i].network)<<siteScale[0], 0).without(extent{})
		n -= p.take(&p.bySite, &ally, n, 0, nil)
		skipped += ally.len()
	}
	if n > 0 && p.byGeo.Len() > 0 && geoScale.depth(p.asker.geo) > 0 {
		geos := extentsAround(&p.byGeo, p.sharing(0), geoScale, p.asker.geo)
		given := func(k key) bool { return p.alreadyOffered(nameID(k & nameMask)) }
		for shared := len(geoScale); shared >= 0; shared-- {
			tier := geos[shared].without(geos[shared+1])
			n -= p.take(&p.byGeo, &tier, n, min(skipped+mates, maxSkipped), given)
		}
		if len(p.out) > start {
			return
		}
	}
	p.take(&p.bySite, world, n, skipped, func(k key) bool { return skipped > 0 && p.alreadyOffered(k.name(0)) })
}

// alreadyOffered reports whether a network's providers have been offered already, because it is the asker's
// or an ally.
func (p *picker) alreadyOffered(network nameID) bool {
	return network != 0 && (network == p.asker.site.name(0) ||
		slices.ContainsFunc(p.allies, func(a rankedAlly) bool { return a.network == network }))
}

// take adds up to n providers of a ring, and returns how many. It leaves out the asker and the providers
// for which skip is true, of which it expects at most skipped.
//
// It treats the ring as a circle, and takes runs at even distances from a random point, so that every
// provider has the same chance.
func (p *picker) take(list *sorted.List, r *ring, n, skipped int, skip func(key) bool) int {
	total := r.len()
	if n <= 0 || total == 0 {
		return 0
	}
	looks := min(n+skipped+1, total)
	count, point := min(runs, (n+1)/2, total/looks), p.rng.IntN(total)
	var starts [runs][]byte
	for i := range count {
		starts[i] = p.run(list, r, (point+i*total/count)%total)
	}
	for _, records := range starts[:count] {
		p.touched += records[0] // The cache misses of all the runs then overlap.
	}
	start, size := len(p.out), keySize+p.size
	for i, records := range starts[:count] {
		at, left := point+i*total/count, (i+1)*looks/count-i*looks/count
		for {
			some := min(len(records)/size, left)
			if p.copy(records[:some*size], skip); len(p.out)-start >= n*p.size {
				p.out = p.out[:start+n*p.size]
				return n
			}
			at, left = at+some, left-some
			if left == 0 {
				break
			}
			records = p.run(list, r, at%total)
		}
	}
	return (len(p.out) - start) / p.size
}

// copy adds the contacts of some records, except the asker's and those for which skip is true.
func (p *picker) copy(records []byte, skip func(key) bool) {
	out := p.out
	if p.size == size4 { // This loop is most of a tracker's work, so it moves whole words.
		asker := [size4]byte(p.asker.contact[:])
		for ; len(records) >= keySize+size4; records = records[keySize+size4:] {
			if c := [size4]byte(records[keySize:]); c != asker && (skip == nil || !skip(key(be.Uint64(records)))) {
				out = append(out, c[0], c[1], c[2], c[3], c[4], c[5])
			}
		}
	}
	for ; len(records) >= keySize+size6; records = records[keySize+size6:] {
		if c := contact(records[keySize:]); c != p.asker.contact && (skip == nil || !skip(key(be.Uint64(records)))) {
			out = append(out, c[:]...)
		}
	}
	p.out = out
}

// run returns the records of a ring from a position on, as far as they lie together.
func (p *picker) run(list *sorted.List, r *ring, position int) []byte {
	i := 0
	for ; position >= r[i].len(); i++ {
		position -= r[i].len()
	}
	records := list.Run(r[i].lo + position)
	return records[:min(len(records), (r[i].len()-position)*(keySize+p.size))]
}
