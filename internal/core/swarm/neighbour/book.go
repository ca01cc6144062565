// Package neighbour remembers the addresses that a swarm has heard of, and chooses which to dial.
//
// A [Book] holds the addresses in order of cost, and backs off from those that fail. [Book.Choose]
// fills most of the neighbour set with the cheapest of them and the rest at random, so that the swarm
// as a whole stays connected. [Strangers] keeps the peers that a magnet link found in public out of a
// torrent that turns out to be private.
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
	// MaxCandidates is the most addresses in a book. It is enough for two full tracker answers, and it
	// bounds what other hosts can make us remember.
	MaxCandidates = 2000

	// An address that fails is retried after firstRetry. The wait then grows fourfold with each
	// failure, up to lastRetry.
	firstRetry  = time.Second
	lastRetry   = 10 * time.Minute
	maxFailures = 8 // This is more than it takes to reach lastRetry.
	// maxEagerRetry caps that wait when we are starved, or have just heard that the
	// address is alive.
	maxEagerRetry = 10 * time.Second
)

// A state says what we are doing with an address.
type state uint8

const (
	idle      state = iota // It may be dialled once its back-off has passed.
	dialling               // A dial is under way, and the address is in Book.dialling.
	connected              // We have a connection to the peer that listens there.
	banned                 // It is never dialled again. An address does not leave this state.
)

// A Candidate is an address that may be dialled.
type Candidate struct {
	Addr netip.AddrPort
	At   place.Location
}

// A candidate is an entry of the book. It is kept small, because each round of dialling looks at many.
type candidate struct {
	cost     place.Cost // This is the Rank of its location.
	tier     place.Tier
	band     place.Band
	state    state
	seed     bool   // The peer had every piece when its last connection ended.
	random   bool   // It was chosen at random, and not for its cost.
	tieBreak uint16 // This random number orders addresses of equal cost.
	failures uint8
	endedAt  time.Duration // This is when the last dial or connection ended.
	backOff  time.Duration // It may be dialled again this long after that.
	addr     netip.AddrPort
}

func byCost(a, b *candidate) int {
	return cmp.Or(cmp.Compare(a.cost, b.cost), cmp.Compare(a.tieBreak, b.tieBreak), a.addr.Compare(b.addr))
}

// A Book holds the addresses that one swarm has heard of.
type Book struct {
	policy      Policy
	rng         *rand.Rand
	byAddr      map[netip.AddrPort]*candidate
	sorted      []*candidate // The cheapest comes first.
	dialling    []*candidate
	referred    []*candidate  // These are dialled before all others.
	nextExtraAt time.Duration // This is when a starved swarm may next dial beyond a full neighbour set.
}

// New returns an empty book.
func New(policy Policy, rng *rand.Rand) *Book {
	return &Book{policy: policy, rng: rng, byAddr: map[netip.AddrPort]*candidate{}}
}

// Clear forgets every address.
func (b *Book) Clear() { *b = *New(b.policy, b.rng) }

// Len returns the number of addresses known.
func (b *Book) Len() int { return len(b.sorted) }

// Knows reports whether addr is in the book.
func (b *Book) Knows(addr netip.AddrPort) bool { return b.byAddr[addr] != nil }

// BackingOff reports whether addr has failed too recently to be dialled now, or is banned.
func (b *Book) BackingOff(now time.Duration, addr netip.AddrPort) bool {
	c := b.byAddr[addr]
	return c != nil && (c.state == banned || c.state == idle && now < c.endedAt+c.backOff)
}

// Add notes that a peer is said to listen at addr.
func (b *Book) Add(addr netip.AddrPort, at place.Location) {
	if c := b.byAddr[addr]; c != nil {
		c.backOff = min(c.backOff, maxEagerRetry)
		return
	}
	if len(b.sorted) >= MaxCandidates && !b.evict() {
		return
	}
	b.insert(&candidate{addr: addr, cost: at.Rank(), tier: at.Tier, band: at.Band, tieBreak: uint16(b.rng.Uint32())})
}

// Refer names the candidates to dial before all others, whatever their cost and
// however little room there is. It replaces the earlier list. Addresses that
// are new to the book count only if acceptNew is set.
func (b *Book) Refer(candidates []Candidate, acceptNew bool) {
	b.referred = b.referred[:0]
	for _, c := range candidates {
		if acceptNew && b.byAddr[c.Addr] == nil {
			b.Add(c.Addr, c.At)
		}
		if known := b.byAddr[c.Addr]; known != nil {
			b.referred = append(b.referred, known)
		}
	}
}

// evict forgets the worst of a few candidates drawn at random, and reports whether it could. Forgetting the
// worst of all would leave a large site with no address outside it.
func (b *Book) evict() bool {
	var worst *candidate
	for range 4 {
		c := b.sorted[b.rng.IntN(len(b.sorted))]
		if (c.state == idle || c.state == banned) && (worst == nil || cmp.Or(cmp.Compare(c.failures, worst.failures), byCost(c, worst)) > 0) {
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

func (b *Book) setState(c *candidate, s state) {
	if c.state == dialling {
		b.dialling = slices.DeleteFunc(b.dialling, func(d *candidate) bool { return d == c })
	}
	if c.state != banned {
		c.state = s
	}
}

// Connected notes a connection, in either direction, to the peer that listens
// at addr, and where that peer has turned out to be. It reports whether we chose the peer at random.
func (b *Book) Connected(addr netip.AddrPort, at place.Location) (random bool) {
	b.Add(addr, at)
	c := b.byAddr[addr]
	if c == nil {
		return false
	}
	b.Relocate(addr, at)
	b.setState(c, connected)
	return c.random
}

// Relocate notes where the peer at a known address is. If the new location has no
// measured round trip, the old measurement is kept.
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
	b.setState(c, idle)
	wait := min(firstRetry<<(2*c.failures), lastRetry)
	// The jitter keeps two peers that dropped each other from redialling in step.
	c.backOff = wait/2 + time.Duration(b.rng.Int64N(int64(wait)))
	c.endedAt, c.seed, c.random = now, seed, false
	c.failures = min(c.failures+1, maxFailures)
}

// RecallSeeds lets the seeds that we parted from be dialled at once. It is for a swarm that
// had no use for them, and now has.
func (b *Book) RecallSeeds() {
	for _, c := range b.sorted {
		if c.seed {
			c.backOff, c.failures = 0, 0
		}
	}
}

// Ban keeps addr from being dialled again.
func (b *Book) Ban(addr netip.AddrPort) {
	if c := b.byAddr[addr]; c != nil {
		b.setState(c, banned)
	}
}

// Dialling reports whether a dial is under way to an address that is cheaper than cost. An address
// that is better only by its round trip does not count.
func (b *Book) Dialling(cost place.Cost) bool {
	return slices.ContainsFunc(b.dialling, func(c *candidate) bool { return c.cost < cost })
}
