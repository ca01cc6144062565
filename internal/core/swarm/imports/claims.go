package imports

import (
	"slices"
	"time"

	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
	"hither/internal/core/swarm/source"
)

const (
	// MinPatience is the least time for which a claim is honoured, so that a short stall does not
	// cost a second copy.
	MinPatience = 3 * time.Second
	// MaxPatience is the most, so that slow imports cannot make a dead claim last for ever.
	MaxPatience = time.Minute
	// patienceFactor is how many times the median time of an import we wait within those bounds.
	patienceFactor = 4
	// assumedImportRate is the bytes a second that an import is taken to move at, until one has
	// been timed.
	assumedImportRate = 64 << 10
	// slotWait is how long a mate may keep us waiting for an upload slot in a large site. It is two
	// of the ten-second rounds in which BitTorrent clients hand out their slots.
	slotWait = 20 * time.Second

	// Seeds count as few while there is at most one, plus one for every peersPerSeed peers.
	peersPerSeed = 16

	// maxClaims is how many claims of one peer we hold. It cannot be fetching more pieces than that.
	maxClaims = 2 * protocol.MaxQueue
)

// Claims is the second condition of the rule: we do not import a piece that a cheaper mate says it
// is importing. The mate's Have ends its claim, and so does a Release. A claim that has stood for
// longer than our patience is overdue. It is no longer honoured, and it counts against the peer.
//
// A piece that only seeds hold is claimed to far peers too. The first seed then sends each piece
// about once, and its uplink is what limits a new swarm.
type Claims struct {
	*facts
	turns *Turns

	// honoured holds, for each piece, the peers whose claims we are waiting for. Those peers are open
	// and lack the piece, and their claims are neither released nor overdue.
	honoured   map[int][]*Peer
	importTime rate.Median // This is the time from a claim to its Have, for our own claims too.
}

// A claim is one that a peer has made. It is remembered after a Release, so that releasing and
// claiming again buys the peer no more time.
type claim struct {
	piece    int
	madeAt   time.Duration // The time for which the claim was released has been added to this.
	age      time.Duration // This is how long it had stood when it was last released.
	standing bool          // It is not released.
	overdue  bool          // It has outlasted our patience. Only the peer's Have undoes that.
}

// pending reports whether the peer may still fulfil the claim in time.
func (c claim) pending() bool { return c.standing && !c.overdue }

// Patience returns for how long a claim is honoured.
func (c *Claims) Patience() time.Duration {
	if c.importTime == 0 && !c.Self.ColdPull {
		assumed := time.Duration(c.Inventory.Layout.PieceLength) * time.Second / assumedImportRate
		return min(max(assumed, MinPatience), MaxPatience)
	}
	return min(max(patienceFactor*time.Duration(c.importTime), MinPatience), MaxPatience)
}

// ImportTime returns how long an import usually takes, here and at our mates. It is 0 until one has ended.
func (c *Claims) ImportTime() time.Duration { return time.Duration(c.importTime) }

// LongPatience returns how long a piece may take to reach us in a large site. A gate must import it,
// and then we may have to wait for an upload slot.
func (c *Claims) LongPatience() time.Duration { return c.Patience() + slotWait }

// anyBlocks reports whether any claim keeps us from asking a source for a piece.
func (c *Claims) anyBlocks(s *source.Source, piece int) bool {
	for _, claimer := range c.honoured[piece] {
		if c.blocks(claimer, s, piece) {
			return true
		}
	}
	return false
}

// blocks reports whether one peer's claim keeps us from asking a source for a piece.
func (c *Claims) blocks(claimer *Peer, s *source.Source, piece int) bool {
	return claimer.IsMate() && claimer.At.Cost < s.At.Cost || claimer.At.Cost <= s.At.Cost && c.onlySeedsHold(s, piece)
}

// onlySeedsHold reports whether the source is a seed, no peer but a seed holds the piece, and seeds are few.
// Once seeds are many their uplinks need no sparing, and to take turns at them would only slow down the last
// piece of a swarm.
func (f *facts) onlySeedsHold(s *source.Source, piece int) bool {
	if f.Self.ColdPull { // Every member hears the claims at the origin anyway, so it is not counted as a seed.
		return !s.IsOrigin() && s.Holdings.IsSeed() && f.Inventory.Picker.Rarity(piece) == 0 && f.Inventory.Seeds() <= 2+len(f.peers)/peersPerSeed
	}
	return s.Holdings.IsSeed() && f.Inventory.Picker.Rarity(piece) == 0 && f.Inventory.Seeds() <= 1+len(f.peers)/peersPerSeed
}

// add takes a peer's Claim, and reports whether we begin to honour it.
func (c *Claims) add(now time.Duration, p *Peer, piece int) bool {
	if !c.Inventory.Loaded() || !p.Cooperates() || c.Inventory.Done().Has(piece) || p.holdings.Has(piece) {
		return false
	}
	made := p.claimOn(piece)
	if made == nil && len(p.claims) < maxClaims {
		p.claims = append(p.claims, claim{piece: piece})
		made = &p.claims[len(p.claims)-1]
	}
	if made == nil || made.standing {
		return false
	}
	made.standing, made.madeAt = true, now-made.age
	if made.overdue || !p.reliable() {
		return false
	}
	if c.honoured == nil {
		c.honoured = map[int][]*Peer{}
	}
	c.honoured[piece] = append(c.honoured[piece], p)
	return true
}

// Released takes a peer's Release.
func (c *Claims) Released(now time.Duration, p *Peer, piece int) {
	if made := p.claimOn(piece); made != nil && made.standing {
		made.standing, made.age = false, now-made.madeAt
		c.stopHonouring(now, p, piece)
	}
}

// Fulfilled records that a peer has gained a piece, which ends any claim that it had on it.
func (c *Claims) Fulfilled(now time.Duration, p *Peer, piece int) {
	made := p.claimOn(piece)
	if made == nil {
		return
	}
	// The Have of a peer that has never sent us a block, or that we do not trust, may be one more
	// lie. It earns the peer nothing, and must not stretch our patience.
	if made.standing && p.source.Delivered() && p.trusted() {
		c.importTime.Add(now - made.madeAt)
		if !made.overdue {
			p.kept++
		}
	}
	if made.overdue {
		p.overdue--
	}
	p.claims = slices.DeleteFunc(p.claims, func(other claim) bool { return other.piece == piece })
	c.stopHonouring(now, p, piece)
}

// expire makes overdue the claims that have outlasted patience, and forgets released claims that
// no longer matter.
func (c *Claims) expire(now, patience time.Duration) {
	done := c.Inventory.Done()
	for _, p := range c.peers {
		if len(p.claims) == 0 {
			continue
		}
		p.claims = slices.DeleteFunc(p.claims, func(made claim) bool { return !made.standing && !made.overdue && done.Has(made.piece) })
		for i := range p.claims {
			if made := &p.claims[i]; made.pending() && now-made.madeAt >= patience {
				made.overdue = true
				p.overdue++
				c.stopHonouring(now, p, made.piece)
			}
		}
	}
}

func (c *Claims) stopHonouringAll(now time.Duration, p *Peer) {
	for _, made := range p.claims {
		c.stopHonouring(now, p, made.piece)
	}
}

// stopHonouring stops waiting for a peer's claim, if we were, and starts the piece's turns again.
func (c *Claims) stopHonouring(now time.Duration, p *Peer, piece int) {
	claimers := c.honoured[piece]
	switch i := slices.Index(claimers, p); {
	case i < 0:
		return
	case len(claimers) == 1:
		delete(c.honoured, piece)
	default:
		c.honoured[piece] = slices.Delete(claimers, i, i+1)
	}
	c.turns.Restart(now, piece)
}

func (p *Peer) claimOn(piece int) *claim {
	for i := range p.claims {
		if p.claims[i].piece == piece {
			return &p.claims[i]
		}
	}
	return nil
}
