// Package choke decides which peers get our upload slots, as BitTorrent clients do.
//
// Slots are handed out anew in each round. While we download, the regular slots go to the peers that have
// sent us the most (tit-for-tat). While we seed, they go to every peer in turn. One more slot is optimistic:
// it goes to a random peer, which gets the chance to show what it would send in return.
//
// A biased choker draws the optimistic peer from among the cheapest. That follows Racz, Oechsner and
// Lehrieder, "BGP-based Locality Promotion for P2P Applications".
package choke

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/place"
)

const (
	// Round is how long a regular slot lasts. It gives TCP the time to show a peer's rate.
	Round = 10 * time.Second
	// optimisticRounds is how many rounds the optimistic slot lasts. It gives a newcomer the time to
	// send something back.
	optimisticRounds = 3
)

// A Peer is one neighbour as the choker sees it. The caller keeps the first five fields up to date, and
// reads Unchoked after each Update.
type Peer struct {
	Cost       place.Cost
	Received   int64 // The peer has sent us this many bytes in this round. The choker resets the count.
	Interested bool
	Idle       bool // It is unchoked but asks for nothing, so another peer may use its slot.
	Exempt     bool // It is unchoked without taking a slot.

	Unchoked bool

	optimistic     bool
	receivedBefore int64 // This is what it sent in the round before.
	lastRound      int   // This is the last round in which it was given a slot, or 0 if it never was.
}

// score returns the bytes that the peer has sent us in this round and the one before.
func (p *Peer) score() int64 { return p.Received + p.receivedBefore }

func (p *Peer) wantsSlot() bool { return p.Interested && !p.Exempt }

// A Choker hands out upload slots.
type Choker struct {
	biased    bool
	rng       *rand.Rand
	round     int
	nextRound time.Duration
	scratch   []*Peer
}

// New returns a choker. A biased one gives optimistic slots to the cheapest peers.
func New(biased bool, rng *rand.Rand) *Choker {
	return &Choker{biased: biased, rng: rng}
}

// Update hands out the given number of slots, one of which is optimistic, and sets Unchoked on every peer.
// It reports whether every slot is in use.
//
// It takes slots away only when a round ends, but it fills a free slot at once. So call it whenever an input
// has changed or a round is Due.
func (c *Choker) Update(now time.Duration, peers []*Peer, slots int, seeding bool) (full bool) {
	if c.Due(now) {
		c.round++
		c.nextRound = now + Round
		c.startRound(peers, slots, seeding)
	}
	free := slots
	for _, p := range peers {
		p.Unchoked = p.Unchoked || p.Exempt
		if p.Unchoked && p.wantsSlot() && !p.Idle {
			free--
		}
	}
	if free <= 0 {
		return true
	}
	waiting := c.shuffled(peers, func(p *Peer) bool { return p.wantsSlot() && !p.Unchoked })
	slices.SortStableFunc(waiting, func(a, b *Peer) int {
		return cmp.Or(compareMerit(a, b, seeding), c.compareCost(a, b))
	})
	for _, p := range waiting[:min(free, len(waiting))] {
		p.Unchoked, p.lastRound = true, c.round
	}
	return len(waiting) >= free
}

// Due reports whether a round has ended.
func (c *Choker) Due(now time.Duration) bool { return now >= c.nextRound }

// EndRound makes the next round due at once.
func (c *Choker) EndRound() { c.nextRound = 0 }

// startRound takes back every slot, and hands them all out again.
func (c *Choker) startRound(peers []*Peer, slots int, seeding bool) {
	ranked := c.shuffled(peers, (*Peer).wantsSlot)
	slices.SortStableFunc(ranked, func(a, b *Peer) int { return compareMerit(a, b, seeding) })
	regular := min(slots-1, len(ranked))
	rest := ranked[regular:]

	var optimistic *Peer
	if i := slices.IndexFunc(rest, func(p *Peer) bool { return p.optimistic }); i >= 0 && c.round%optimisticRounds != 0 {
		optimistic = rest[i]
	} else if len(rest) > 0 {
		c.shuffle(rest)
		optimistic = slices.MinFunc(rest, c.compareCost)
	}
	for _, p := range peers {
		p.Unchoked, p.optimistic = false, p == optimistic
		p.receivedBefore, p.Received = p.Received, 0
	}
	for _, p := range ranked[:regular] {
		p.Unchoked, p.lastRound = true, c.round
	}
	if optimistic != nil {
		optimistic.Unchoked = true
	}
}

// compareMerit orders peers for regular slots. The peer that has sent us the most comes first, or while we
// seed, the one that has waited longest.
func compareMerit(a, b *Peer, seeding bool) int {
	if seeding {
		return cmp.Compare(a.lastRound, b.lastRound)
	}
	return cmp.Compare(b.score(), a.score())
}

// compareCost puts the cheaper peer first if the choker is biased. Otherwise all peers are equal.
func (c *Choker) compareCost(a, b *Peer) int {
	if !c.biased {
		return 0
	}
	return cmp.Compare(a.Cost, b.Cost)
}

// shuffled returns, in random order, the peers for which keep is true. The next call reuses the slice.
func (c *Choker) shuffled(peers []*Peer, keep func(*Peer) bool) []*Peer {
	c.scratch = c.scratch[:0]
	for _, p := range peers {
		if keep(p) {
			c.scratch = append(c.scratch, p)
		}
	}
	c.shuffle(c.scratch)
	return c.scratch
}

func (c *Choker) shuffle(peers []*Peer) {
	c.rng.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
}
