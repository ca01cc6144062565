// Package imports holds the import rule, which makes each piece cross each border about once.
//
// Choosing near neighbours is not enough for that. Mates learn of a new piece at the same instant,
// and would all fetch it from outside. So we ask a peer for a piece only if
//
//  1. no cheaper peer holds it ([Levels]),
//  2. no cheaper mate has claimed it ([Claims], and [OwnClaims] for the ones that we make),
//  3. we are one of the hosts that import for our site (package gates, and [Duty]), and
//  4. our turn has come, in an order that all mates compute alike ([Turns]).
//
// Claims keep mates from fetching the same piece. Turns keep their claims from crossing, which is when two
// mates each claim a piece before they have heard the other's claim.
//
// Each of the four waits ends after a bounded time, so a mate that is slow, dead or lying only delays a
// piece. If they still add up to a deadlock, the whole rule is lifted for a while.
//
// [Rule.MayFetch] applies the four conditions, and is the place to start reading. [Origins] adapts
// the rule to web seeds, and [Spare] relaxes it for a host that has fallen far behind. In a cold pull,
// turns end for lack of progress and not with time: see [Rule.PassOverIdleMembers].
//
// The rule requests no blocks and opens no connections. It reads what each peer holds and how well
// it has served us, answers questions, and sends only its own messages.
package imports

import (
	"math/rand/v2"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
	"hither/internal/core/swarm/source"
)

// MinDeadlock is the least time for which the rule must keep every block from us before we conclude
// that someone is abusing it. The time is twice the patience with a claim, if that is longer. The
// rule is then lifted for half as long.
const MinDeadlock = 15 * time.Second

// Progress tells the rule how the download as a whole is going.
type Progress interface {
	// Latency returns the average time from a request to its block.
	Latency() rate.Average
	// Rate returns the bytes a second that are arriving.
	Rate(now time.Duration) float64
	// RateLimited reports whether the user has limited the download.
	RateLimited() bool
	// LastBlockAt returns when a block last arrived.
	LastBlockAt() time.Duration
	// Starved reports whether no block has arrived for several seconds.
	Starved(now time.Duration) bool
}

// Dials tells the rule whether more peers are about to appear.
type Dials interface {
	// Dialling reports whether a dial to a host that is cheaper than cost is under way.
	Dialling(cost place.Cost) bool
}

// Config is the rule's settings, and what it reads of the rest of the swarm.
type Config struct {
	// Enabled switches the rule on. Without it, MayFetch allows everything.
	Enabled bool
	// MaxSlowdown is how many times slower than far peers the nearer ones may be before we go around
	// them. At 0 we go around only those that send nothing.
	MaxSlowdown float64

	Self      *protocol.Self
	Inventory *inventory.Inventory
	Gates     *gates.Gates
	Progress  Progress
	Dials     Dials
	Out       *protocol.Outbox
	Rand      *rand.Rand
}

// facts are the inputs that every condition of the rule works from.
type facts struct {
	Config
	peers []*Peer
}

// isAhead reports whether a peer comes before us in the line of importers that begins at a piece.
// Every comparison of ranks in the rule is made here.
func (f *facts) isAhead(p *Peer, strideStart int) bool {
	return p.RankKey.Before(&f.Self.RankKey, strideStart)
}

// A Rule is the import rule of one swarm. This file holds the questions that it answers, and
// events.go what it must be told.
type Rule struct {
	*facts

	Levels    Levels
	Claims    Claims
	OwnClaims OwnClaims
	Duty      Duty
	Turns     Turns
	Origins   Origins
	Spare     Spare
	warmUp    warmUp
	holdUps   []holdUp

	unblockedAt time.Duration // This is when the rule last kept nothing from us.
	liftedUntil time.Duration
}

// New returns the rule of a swarm that has no peers.
func New(cfg Config) *Rule {
	f := &facts{Config: cfg}
	r := &Rule{facts: f}
	r.Origins = Origins{facts: f}
	r.Turns = Turns{facts: f, origins: &r.Origins}
	r.Claims = Claims{facts: f, turns: &r.Turns}
	r.OwnClaims = OwnClaims{facts: f}
	r.Levels = Levels{facts: f, turns: &r.Turns, claims: &r.Claims}
	r.Duty = Duty{facts: f, importing: true}
	r.Spare = Spare{facts: f, levels: &r.Levels}
	return r
}

// A Verdict says whether a piece may be fetched from a source now, and if not, why not.
type Verdict struct {
	Obstacle Obstacle
	// Turn is how many mates came before us in line for the piece. It is zero unless the piece may
	// be fetched.
	Turn int
}

// Allowed reports whether the piece may be fetched.
func (v Verdict) Allowed() bool { return v.Obstacle == None }

// An Obstacle is what keeps us from fetching a piece.
type Obstacle uint8

// These are the obstacles. The first four after None are the four conditions of the rule.
const (
	None        Obstacle = iota
	HeldNearer           // A cheaper peer holds the piece.
	Claimed              // Another host is importing it.
	NotImporter          // Other hosts import it for our site.
	NotOurTurn           // A mate that is before us in line may still import it.
	WarmingUp            // We may be about to meet a cheaper peer.
)

// MayFetch applies the rule to one piece and one source, which must be counted in its level.
func (r *Rule) MayFetch(now time.Duration, from *Peer, piece int) Verdict {
	if !r.applies(now) {
		return Verdict{}
	}
	if from.source.Order != source.AnyOrder {
		if r.Origins.mayStream(now, from) {
			return Verdict{}
		}
		return Verdict{Obstacle: NotOurTurn}
	}

	if from.level.heldNearer.Has(piece) {
		if r.Spare.usable(from.source) {
			return Verdict{}
		}
		return Verdict{Obstacle: HeldNearer}
	}

	if r.OwnClaims.covers(from, piece) {
		return Verdict{} // The other conditions held when we claimed the piece.
	}
	if r.Claims.anyBlocks(from.source, piece) {
		return Verdict{Obstacle: Claimed}
	}

	if !r.Self.IsFar(from.Peer) {
		return Verdict{} // The remaining conditions concern only imports.
	}
	if !r.Duty.covers(now, piece) && !r.Spare.usable(from.source) {
		return Verdict{Obstacle: NotImporter}
	}
	if r.warmUp.holdsBack(now, r.facts, from) {
		return Verdict{Obstacle: WarmingUp}
	}
	return r.Turns.verdict(now, from, piece)
}

// MayStartPieces reports whether it is worth looking among a source's pieces for a new one to start.
func (r *Rule) MayStartPieces(now time.Duration, from *Peer) bool {
	if r.warmUp.holdsBack(now, r.facts, from) {
		return false
	}
	return !r.applies(now) || !r.Self.IsFar(from.Peer) || r.Duty.importing || r.Spare.usable(from.source)
}

// MayStream reports whether we may read from an origin that sends only whole files.
func (r *Rule) MayStream(now time.Duration, from *Peer) bool {
	return !r.applies(now) || r.Origins.mayStream(now, from)
}

// HeldNearer returns the pieces that MayFetch refuses for a source because a cheaper peer holds them.
// The set has room for every piece, and the caller must not change it.
func (r *Rule) HeldNearer(now time.Duration, from *Peer) bitset.Set {
	if !r.applies(now) || r.Spare.usable(from.source) {
		return r.Levels.nothing
	}
	return from.level.heldNearer
}

// Replaces reports whether requests to a source should be cancelled, now that another peer holds
// their piece.
func (r *Rule) Replaces(holder *Peer, s *source.Source) bool {
	return s.At.Cost > holder.At.Cost && !r.Spare.usable(s) && worthCancelling(s, holder)
}

// GivesWay reports whether we leave a piece that we have claimed to a peer that has just claimed it
// too. The piece has the given number of blocks, and received says how many of them we have.
// If we do give way, the caller should cancel the requests for the piece at each source that the claim
// Displaces.
//
// The host that is later in line gives way, unless it is half done. It also keeps the piece if it
// has a block, and claimed so long ago that the two claims cannot have crossed. The source is then
// slow, and if each mate took over from the last, none would ever have the whole piece.
func (r *Rule) GivesWay(now time.Duration, claimer *Peer, piece, received, blocks int) bool {
	claim, made := r.OwnClaims.byPiece[piece]
	underWay := received > 0 && now-claim.madeAt >= MaxTurn
	return made && r.applies(now) && !underWay && 2*received < blocks &&
		r.isAhead(claimer, r.Origins.StrideStart(piece))
}

// Displaces reports whether requests to a source should be cancelled when we give way to a claim.
func (r *Rule) Displaces(claimer *Peer, s *source.Source, piece int) bool {
	if r.Self.ColdPull && s.Order != source.AnyOrder {
		return false // The claimer has yet to learn that it cannot ask this origin for one piece.
	}
	return r.Claims.blocks(claimer, s, piece) && worthCancelling(s, claimer)
}

// applies reports whether the rule is switched on, and is not lifted at the moment.
func (r *Rule) applies(now time.Duration) bool { return r.Enabled && now >= r.liftedUntil }
