package neighbour

import (
	"net/netip"
	"time"

	"hither/internal/core/place"
)

// drawnShare is the part of the neighbour set that is chosen at random: l = 0.9
// in Racz, Oechsner and Lehrieder, "BGP-based Locality Promotion for P2P Applications".
const drawnShare = 10

// newFacesEvery spaces the extra links of a starved swarm. A choker needs that long to notice one.
const newFacesEvery = 10 * time.Second

// seedMemory is how long a seed is taken to stay one. A host may be wiped and start again.
const seedMemory = time.Hour

// A Policy says how the neighbour set is filled.
type Policy struct {
	// Want is the number of neighbours to keep. Connections that others made count.
	Want int
	// Biased fills nine tenths of the set with the cheapest candidates.
	Biased bool
	// Imports gives the import rule what it needs: links within our own site, and
	// a random tenth that leads out across each of our borders.
	Imports bool
	// Site is the tier of the hosts in our own site.
	Site place.Tier
}

// A Link is an open connection, as far as the choice of more depends on it.
type Link struct {
	Cost  place.Cost
	Tier  place.Tier
	Drawn bool
}

// Needs is the state of the swarm that asks for neighbours.
type Needs struct {
	Links   []Link
	Room    int  // how many more connections it can hold
	Seeding bool // other seeds are of no use
	Starved bool // nothing arrives, so it wants new faces even with a full set
	Gate    bool // it imports for a large site, and needs more ways out
}

// Choose returns the addresses to dial now. The caller reports how each dial
// ends, with Connected or Failed.
func (b *Book) Choose(now time.Duration, needs Needs) []netip.AddrPort {
	r := round{Book: b, Needs: needs, now: now}
	for _, c := range b.dialling {
		r.Links = append(r.Links, Link{c.cost, c.tier, c.drawn})
		r.Room--
	}
	anyone := func(*candidate) bool { return true }
	random := max(1, b.policy.Want/drawnShare)
	for _, c := range b.referred {
		if b.byAddr[c.addr] == c && r.ready(c) {
			r.dial(c, true)
		}
	}
	if b.policy.Imports {
		out := random
		if r.Gate {
			out = max(out, b.policy.Want/2)
		}
		r.keepWaysOut(out)
		r.cheapest(b.policy.Want-random, b.policy.Site)
	}
	if b.policy.Biased {
		r.cheapest(b.policy.Want-random, place.World)
		r.draw(random-r.count(func(l Link) bool { return l.Drawn }), anyone)
	}
	r.draw(b.policy.Want-len(r.Links), anyone)
	if r.Starved && now >= b.facesAt {
		b.facesAt = now + newFacesEvery
		r.draw(random-len(b.dialling), anyone)
	}
	return r.dials
}

// NextReady returns when the next candidate that is resting may be dialled again.
func (b *Book) NextReady(now time.Duration) time.Duration {
	next := now + lastRetry
	for _, c := range b.sorted {
		if at := c.endedAt + c.rest; at > now {
			next = min(next, at)
		}
	}
	return next
}

// A round is one call of Choose. Its Links include the dials under way.
type round struct {
	*Book
	Needs
	now   time.Duration
	dials []netip.AddrPort
}

// keepWaysOut holds n links across each of our borders, outermost first.
func (r *round) keepWaysOut(n int) {
	for border := int(place.Network); border >= int(r.policy.Site); border-- {
		out := r.count(func(l Link) bool { return int(l.Tier) > border })
		r.draw(n-out, func(c *candidate) bool { return int(c.tier) > border })
	}
}

// cheapest dials each candidate up to tier limit that would be among our n
// cheapest links. Far peers that dialled us thus never crowd out a near one.
func (r *round) cheapest(n int, limit place.Tier) {
	var cost place.Cost
	held := -1 // links of that cost or less
	for _, c := range r.sorted {
		if held < 0 || c.cost != cost {
			cost = c.cost
			held = r.count(func(l Link) bool { return !l.Drawn && l.Cost <= cost })
		}
		if c.tier > limit || r.Room <= 0 || held >= n {
			return
		}
		if r.ready(c) {
			r.dial(c, false)
			held++
		}
	}
}

// draw dials up to n candidates at random from those that pass keep.
func (r *round) draw(n int, keep func(*candidate) bool) {
	if n <= 0 {
		return
	}
	var pool []*candidate
	for _, c := range r.sorted {
		if r.ready(c) && keep(c) {
			pool = append(pool, c)
		}
	}
	for ; n > 0 && r.Room > 0 && len(pool) > 0; n-- {
		i := r.rng.IntN(len(pool))
		r.dial(pool[i], true)
		pool[i] = pool[len(pool)-1]
		pool = pool[:len(pool)-1]
	}
}

func (r *round) ready(c *candidate) bool {
	rest := c.rest
	if r.Starved {
		rest = min(rest, eagerRetry)
	}
	return c.state == idle && r.now >= c.endedAt+rest && (!r.Seeding || !c.seed || r.now >= c.endedAt+seedMemory)
}

func (r *round) count(match func(Link) bool) int {
	n := 0
	for _, l := range r.Links {
		if match(l) {
			n++
		}
	}
	return n
}

func (r *round) dial(c *candidate, drawn bool) {
	c.state, c.drawn = dialling, drawn
	r.dialling = append(r.dialling, c)
	r.Links = append(r.Links, Link{c.cost, c.tier, drawn})
	r.Room--
	r.dials = append(r.dials, c.addr)
}
