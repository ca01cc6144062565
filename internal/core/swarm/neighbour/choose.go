package neighbour

import (
	"net/netip"
	"time"

	"hither/internal/core/place"
)

// One neighbour in randomShare is chosen at random. That is l = 0.9
// in Racz, Oechsner and Lehrieder, "BGP-based Locality Promotion for P2P Applications".
const randomShare = 10

// extraLinksEvery is the time between the extra dials of a starved swarm. A new peer's choker needs
// that long to notice us.
const extraLinksEvery = 10 * time.Second

// seedMemory is how long we assume that a seed is still a seed. The time is bounded because a host
// may be wiped and start again.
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
	Cost   place.Cost
	Tier   place.Tier
	Random bool // The peer was chosen at random.
}

// Needs is the state of the swarm that asks for neighbours.
type Needs struct {
	Links   []Link // These are the connections that it has.
	Room    int    // The swarm can hold this many more connections.
	Seeding bool   // It is complete, so other seeds are of no use to it.
	Starved bool   // Nothing arrives, so it wants new peers even if its neighbour set is full.
	Gate    bool   // It imports for a large site, and needs more links across each border.
}

// Choose returns the addresses to dial now. The caller reports how each dial
// ends, with Connected or Failed.
func (b *Book) Choose(now time.Duration, needs Needs) []netip.AddrPort {
	r := round{Book: b, Needs: needs, now: now}
	for _, c := range b.dialling {
		r.Links = append(r.Links, Link{c.cost, c.tier, c.random})
		r.Room--
	}
	anyone := func(*candidate) bool { return true }
	share := max(1, b.policy.Want/randomShare)
	for _, c := range b.referred {
		if b.byAddr[c.addr] == c && r.ready(c) {
			r.dial(c, true)
		}
	}
	if b.policy.Imports {
		across := share
		if r.Gate {
			across = max(across, b.policy.Want/2)
		}
		r.crossBorders(across)
		r.dialCheapest(b.policy.Want-share, b.policy.Site)
	}
	if b.policy.Biased {
		r.dialCheapest(b.policy.Want-share, place.World)
		r.dialRandom(share-r.count(func(l Link) bool { return l.Random }), anyone)
	}
	r.dialRandom(b.policy.Want-len(r.Links), anyone)
	if r.Starved && now >= b.nextExtraAt {
		b.nextExtraAt = now + extraLinksEvery
		r.dialRandom(share-len(b.dialling), anyone)
	}
	return r.dials
}

// NextReady returns when the next candidate that is backing off may be dialled again.
func (b *Book) NextReady(now time.Duration) time.Duration {
	next := now + lastRetry
	for _, c := range b.sorted {
		if at := c.endedAt + c.backOff; at > now {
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

// crossBorders dials until n links lead across each of our borders. It starts with the outermost.
func (r *round) crossBorders(n int) {
	for border := int(place.Network); border >= int(r.policy.Site); border-- {
		across := r.count(func(l Link) bool { return int(l.Tier) > border })
		r.dialRandom(n-across, func(c *candidate) bool { return int(c.tier) > border })
	}
}

// dialCheapest dials each candidate that would be among our n cheapest links, unless its tier is
// beyond limit. So far peers that have dialled us never keep us from dialling a near one.
func (r *round) dialCheapest(n int, limit place.Tier) {
	var cost place.Cost
	held := -1 // This counts our links of that cost or less.
	for _, c := range r.sorted {
		if held < 0 || c.cost != cost {
			cost = c.cost
			held = r.count(func(l Link) bool { return !l.Random && l.Cost <= cost })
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

// dialRandom dials up to n candidates at random from those for which keep is true.
func (r *round) dialRandom(n int, keep func(*candidate) bool) {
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

// ready reports whether a candidate may be dialled now.
func (r *round) ready(c *candidate) bool {
	backOff := c.backOff
	if r.Starved {
		backOff = min(backOff, maxEagerRetry)
	}
	return c.state == idle && r.now >= c.endedAt+backOff && (!r.Seeding || !c.seed || r.now >= c.endedAt+seedMemory)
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

func (r *round) dial(c *candidate, random bool) {
	c.state, c.random = dialling, random
	r.dialling = append(r.dialling, c)
	r.Links = append(r.Links, Link{c.cost, c.tier, random})
	r.Room--
	r.dials = append(r.dials, c.addr)
}
