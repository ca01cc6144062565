// Package neighbour remembers the addresses that a swarm has heard of, and
// chooses which to dial.
package neighbour

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/place"
)

const (
	// MaxCandidates holds two full tracker answers, and bounds what strangers
	// can make us remember.
	MaxCandidates = 2000

	// An address that fails is retried after firstRetry, then four times as late
	// each time up to lastRetry.
	firstRetry  = time.Second
	lastRetry   = 10 * time.Minute
	maxFailures = 8 // more than it takes to reach lastRetry
	// eagerRetry caps that wait when we are starved, or have just heard that the
	// address is alive.
	eagerRetry = 10 * time.Second
)

type state uint8

const (
	idle state = iota
	dialling
	connected
	barred
)

// A Candidate is an address that may be dialled.
type Candidate struct {
	Addr netip.AddrPort
	At   place.Location
}

// A candidate is small, because each round of dialling looks at many.
type candidate struct {
	cost     place.Cost // the location's Rank
	tier     place.Tier
	band     place.Band
	state    state
	seed     bool
	drawn    bool   // chosen by lot rather than by cost
	lot      uint16 // orders equal costs at random
	failures uint8
	endedAt  time.Duration // of the last attempt or connection
	rest     time.Duration // how long after that it may be dialled again
	addr     netip.AddrPort
}

func byCost(a, b *candidate) int {
	return cmp.Or(cmp.Compare(a.cost, b.cost), cmp.Compare(a.lot, b.lot), a.addr.Compare(b.addr))
}

// A Book is the candidates of one swarm.
type Book struct {
	policy   Policy
	rng      *rand.Rand
	byAddr   map[netip.AddrPort]*candidate
	sorted   []*candidate // byCost
	dialling []*candidate
	referred []*candidate
	facesAt  time.Duration // when a starved swarm may next get new faces
}

// New returns an empty book.
func New(policy Policy, rng *rand.Rand) *Book {
	return &Book{policy: policy, rng: rng, byAddr: map[netip.AddrPort]*candidate{}}
}

// Len returns the number of addresses known.
func (b *Book) Len() int { return len(b.sorted) }

// Knows reports whether addr is in the book.
func (b *Book) Knows(addr netip.AddrPort) bool { return b.byAddr[addr] != nil }

// Resting reports whether addr has failed too lately to be dialled now, or is barred.
func (b *Book) Resting(now time.Duration, addr netip.AddrPort) bool {
	c := b.byAddr[addr]
	return c != nil && (c.state == barred || c.state == idle && now < c.endedAt+c.rest)
}

// Add notes that a peer is said to listen at addr.
func (b *Book) Add(addr netip.AddrPort, at place.Location) {
	if c := b.byAddr[addr]; c != nil {
		c.rest = min(c.rest, eagerRetry)
		return
	}
	if len(b.sorted) >= MaxCandidates && !b.evict() {
		return
	}
	b.insert(&candidate{addr: addr, cost: at.Rank(), tier: at.Tier, band: at.Band, lot: uint16(b.rng.Uint32())})
}

// Refer names the candidates to dial before all others, whatever their cost and
// however little room there is. It replaces the earlier list. Addresses that
// are new to the book count only if strangers is set.
func (b *Book) Refer(candidates []Candidate, strangers bool) {
	b.referred = b.referred[:0]
	for _, c := range candidates {
		if strangers && b.byAddr[c.Addr] == nil {
			b.Add(c.Addr, c.At)
		}
		if known := b.byAddr[c.Addr]; known != nil {
			b.referred = append(b.referred, known)
		}
	}
}

// evict forgets the worst of a few candidates drawn at random. Forgetting the
// worst of all would leave a large site with no address outside it.
func (b *Book) evict() bool {
	var worst *candidate
	for range 4 {
		c := b.sorted[b.rng.IntN(len(b.sorted))]
		if (c.state == idle || c.state == barred) && (worst == nil || cmp.Or(cmp.Compare(c.failures, worst.failures), byCost(c, worst)) > 0) {
			worst = c
		}
	}
	if worst != nil {
		b.remove(worst)
	}
	return worst != nil
}

func (b *Book) insert(c *candidate) {
	i, _ := slices.BinarySearchFunc(b.sorted, c, byCost)
	b.sorted = slices.Insert(b.sorted, i, c)
	b.byAddr[c.addr] = c
}

func (b *Book) remove(c *candidate) {
	i, _ := slices.BinarySearchFunc(b.sorted, c, byCost)
	b.sorted = slices.Delete(b.sorted, i, i+1)
	delete(b.byAddr, c.addr)
}

func (b *Book) set(c *candidate, s state) {
	if c.state == dialling {
		b.dialling = slices.DeleteFunc(b.dialling, func(d *candidate) bool { return d == c })
	}
	if c.state != barred {
		c.state = s
	}
}

// Connected notes a connection, in either direction, to the peer that listens
// at addr and turned out to be at at. It reports whether that peer was drawn by lot.
func (b *Book) Connected(addr netip.AddrPort, at place.Location) (drawn bool) {
	b.Add(addr, at)
	c := b.byAddr[addr]
	if c == nil {
		return false
	}
	b.Relocate(addr, at)
	b.set(c, connected)
	return c.drawn
}

// Relocate notes where the peer at a known address is. A round trip that was
// measured is kept until another is.
func (b *Book) Relocate(addr netip.AddrPort, at place.Location) {
	c := b.byAddr[addr]
	if c == nil {
		return
	}
	c.band = cmp.Or(at.Band, c.band)
	at.Band = c.band
	if c.cost != at.Rank() || c.tier != at.Tier {
		b.remove(c)
		c.cost, c.tier = at.Rank(), at.Tier
		b.insert(c)
	}
}

// SetSite changes the policy's Site.
func (b *Book) SetSite(site place.Tier) { b.policy.Site = site }

// Addresses returns every address known.
func (b *Book) Addresses() []netip.AddrPort {
	addrs := make([]netip.AddrPort, len(b.sorted))
	for i, c := range b.sorted {
		addrs[i] = c.addr
	}
	return addrs
}

// Failed notes that a dial came to nothing.
func (b *Book) Failed(now time.Duration, addr netip.AddrPort) {
	if c := b.byAddr[addr]; c != nil && c.state == dialling {
		b.Closed(now, addr, false, c.seed)
	}
}

// Closed notes the end of a connection, whether data moved over it, and whether
// the peer had every piece.
func (b *Book) Closed(now time.Duration, addr netip.AddrPort, useful, seed bool) {
	c := b.byAddr[addr]
	if c == nil {
		return
	}
	if useful {
		c.failures = 0
	}
	b.set(c, idle)
	wait := min(firstRetry<<(2*c.failures), lastRetry)
	// The jitter keeps two peers that dropped each other from redialling in step.
	c.rest = wait/2 + time.Duration(b.rng.Int64N(int64(wait)))
	c.endedAt, c.seed, c.drawn = now, seed, false
	c.failures = min(c.failures+1, maxFailures)
}

// RecallSeeds lets the seeds that we parted from be dialled at once. It is for a swarm that
// had no use for them, and now has.
func (b *Book) RecallSeeds() {
	for _, c := range b.sorted {
		if c.seed {
			c.rest, c.failures = 0, 0
		}
	}
}

// Bar keeps addr from being dialled again.
func (b *Book) Bar(addr netip.AddrPort) {
	if c := b.byAddr[addr]; c != nil {
		b.set(c, barred)
	}
}

// Dialling reports whether a dial to an address cheaper than cost, by more than
// its round trip, is under way.
func (b *Book) Dialling(cost place.Cost) bool {
	return slices.ContainsFunc(b.dialling, func(c *candidate) bool { return c.cost < cost })
}
