// Package choke decides whom to upload to: tit-for-tat while downloading, in
// turn while seeding, and one optimistic slot. Biased unchoking follows Racz,
// Oechsner and Lehrieder, "BGP-based Locality Promotion for P2P Applications".
package choke

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"hither/internal/core/place"
)

const (
	// Round is how long regular slots last: time for TCP to show a peer's rate.
	Round = 10 * time.Second
	// optimisticRounds gives a newcomer time to reciprocate.
	optimisticRounds = 3
)

// A Peer is one neighbour as the choker sees it. The caller keeps the inputs
// current and reads Unchoked after Update.
type Peer struct {
	Cost  place.Cost
	Gave  int64 // bytes that it sent us in this round; the choker resets it
	Wants bool  // it is interested
	Idle  bool  // it is unchoked but asks for nothing, so another may use its slot
	Guest bool  // it is unchoked without taking a slot

	Unchoked bool

	optimistic bool
	gaveBefore int64
	turn       int // the last round in which it was given a slot; 0 for never
}

func (p *Peer) score() int64 { return p.Gave + p.gaveBefore }

func (p *Peer) contends() bool { return p.Wants && !p.Guest }

// A Choker hands out upload slots.
type Choker struct {
	biased    bool
	rng       *rand.Rand
	round     int
	nextRound time.Duration
	queue     []*Peer
}

// New returns a choker. A biased one gives optimistic slots to the cheapest.
func New(biased bool, rng *rand.Rand) *Choker {
	return &Choker{biased: biased, rng: rng}
}

// Update sets Unchoked on every peer, using slots slots, one of them
// optimistic. It takes slots away only when a round ends, but fills a free one
// at once, so call it whenever an input changes or a round is Due. It reports
// whether every slot is in use.
func (c *Choker) Update(now time.Duration, peers []*Peer, slots int, seeding bool) (full bool) {
	if c.Due(now) {
		c.round++
		c.nextRound = now + Round
		c.deal(peers, slots, seeding)
	}
	free := slots
	for _, p := range peers {
		p.Unchoked = p.Unchoked || p.Guest
		if p.Unchoked && p.contends() && !p.Idle {
			free--
		}
	}
	if free <= 0 {
		return true
	}
	waiting := c.shuffled(peers, func(p *Peer) bool { return p.contends() && !p.Unchoked })
	slices.SortStableFunc(waiting, func(a, b *Peer) int {
		return cmp.Or(merit(a, b, seeding), c.cheaper(a, b))
	})
	for _, p := range waiting[:min(free, len(waiting))] {
		p.Unchoked, p.turn = true, c.round
	}
	return len(waiting) >= free
}

// Due reports whether a round has ended.
func (c *Choker) Due(now time.Duration) bool { return now >= c.nextRound }

// deal starts a round.
func (c *Choker) deal(peers []*Peer, slots int, seeding bool) {
	ranked := c.shuffled(peers, (*Peer).contends)
	slices.SortStableFunc(ranked, func(a, b *Peer) int { return merit(a, b, seeding) })
	regular := min(slots-1, len(ranked))
	rest := ranked[regular:]

	var lucky *Peer
	if i := slices.IndexFunc(rest, func(p *Peer) bool { return p.optimistic }); i >= 0 && c.round%optimisticRounds != 0 {
		lucky = rest[i]
	} else if len(rest) > 0 {
		c.shuffle(rest)
		lucky = slices.MinFunc(rest, c.cheaper)
	}
	for _, p := range peers {
		p.Unchoked, p.optimistic = false, p == lucky
		p.gaveBefore, p.Gave = p.Gave, 0
	}
	for _, p := range ranked[:regular] {
		p.Unchoked, p.turn = true, c.round
	}
	if lucky != nil {
		lucky.Unchoked = true
	}
}

// merit orders peers for regular slots: by what they gave, or while seeding by
// how long they have waited.
func merit(a, b *Peer, seeding bool) int {
	if seeding {
		return cmp.Compare(a.turn, b.turn)
	}
	return cmp.Compare(b.score(), a.score())
}

func (c *Choker) cheaper(a, b *Peer) int {
	if !c.biased {
		return 0
	}
	return cmp.Compare(a.Cost, b.Cost)
}

// shuffled returns the peers that pass keep, in a slice that the next call reuses.
func (c *Choker) shuffled(peers []*Peer, keep func(*Peer) bool) []*Peer {
	c.queue = c.queue[:0]
	for _, p := range peers {
		if keep(p) {
			c.queue = append(c.queue, p)
		}
	}
	c.shuffle(c.queue)
	return c.queue
}

func (c *Choker) shuffle(peers []*Peer) {
	c.rng.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
}
