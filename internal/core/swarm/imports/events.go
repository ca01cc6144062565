package imports

import (
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/protocol"
)

// Load prepares the rule for content that the inventory has just loaded.
func (r *Rule) Load(now time.Duration) {
	r.Levels.nothing = bitset.New(r.Inventory.Pieces())
	r.unblockedAt = now
	if !r.Inventory.Complete() {
		r.Turns.allocate()
	}
}

// Add takes a peer that has connected.
func (r *Rule) Add(p *Peer) {
	r.peers = append(r.peers, p)
	if p.IsOrigin() {
		r.Origins.count++
	}
}

// Remove takes a peer that has closed. Its claims end at once. The caller must also take it out of
// its level, if it is in one.
func (r *Rule) Remove(now time.Duration, p *Peer) {
	if p.IsOrigin() {
		r.Origins.count--
	}
	r.Claims.stopHonouringAll(now, p)
}

// Sweep forgets the peers that are closed.
func (r *Rule) Sweep() { r.peers = slices.DeleteFunc(r.peers, func(p *Peer) bool { return p.Closed }) }

// Count puts a peer into the level of its cost, just after the inventory has begun to count it.
func (r *Rule) Count(now time.Duration, p *Peer) {
	r.warmUp.startOnce(now)
	r.Levels.join(now, p)
}

// Uncount takes a peer out of its level, just after the inventory has stopped counting it.
func (r *Rule) Uncount(now time.Duration, p *Peer) { r.Levels.leave(now, p) }

// Announced takes a peer's Have, before the inventory counts it. A piece that has just left the
// seeds is the rarest of all, so every mate will want it at once. Its turns therefore start again.
func (r *Rule) Announced(now time.Duration, piece int) {
	if r.Enabled && r.Inventory.Loaded() && r.Inventory.Picker.Rarity(piece) == 0 {
		r.Turns.Restart(now, piece)
	}
}

// HeldBy records that a peer holds a piece which is missing here. It reports whether the rule now
// prefers that peer to costlier ones, in which case the caller should cancel the requests for the
// piece at each source that the peer Replaces.
func (r *Rule) HeldBy(now time.Duration, p *Peer, piece int) (preferred bool) {
	if !r.Enabled {
		return false
	}
	if r.Levels.addHolder(now, p, piece) {
		r.Duty.restartWait(now)
	}
	return !p.lagging && r.applies(now)
}

// ReceiveClaim takes a peer's Claim, and reports whether we honour it. If we do, and are fetching
// the same piece, the caller should ask GivesWay.
func (r *Rule) ReceiveClaim(now time.Duration, claimer *Peer, piece int) (honoured bool) {
	honoured = r.Claims.add(now, claimer, piece)
	if honoured && claimer.IsMate() {
		r.Origins.reserveStride(now, piece)
	}
	return honoured
}

// Fetched ends our claim on a piece that is now verified, and returns the peers that had heard the
// claim. They must hear our Have at once.
func (r *Rule) Fetched(now time.Duration, piece int) (told []*protocol.Peer) {
	claim, made := r.OwnClaims.take(piece)
	if made {
		r.Claims.importTime.Add(now - claim.madeAt)
	}
	return claim.told
}

// Wanted takes a piece that was skipped and is now missing. The caller must then call HeldBy for
// each peer that holds it.
func (r *Rule) Wanted(now time.Duration, piece int) {
	r.Turns.allocate()
	r.Levels.forgetHolders(piece)
	r.Turns.Restart(now, piece)
}

// SelectionGrew holds back imports for a moment, because the user now wants more pieces. Our mates
// may be making the same change, and their turns count only once we have heard of it.
func (r *Rule) SelectionGrew(now time.Duration) {
	r.warmUp.restart(now)
	if slices.ContainsFunc(r.peers, func(p *Peer) bool { return p.Cooperates() && p.IsMate() }) {
		r.warmUp.noImportsUntil = now + r.Turns.length()
	}
}

// Resume starts the rule's waits anew when a complete swarm lacks a piece again. The time that it
// spent complete was no stall.
func (r *Rule) Resume(now time.Duration) {
	r.unblockedAt = now
	r.Duty.restartWait(now)
}

// Review ends the waits that have lasted too long. Call it about once a second while the rule is
// enabled and a piece is missing. Its result is that of UpdateDuty.
func (r *Rule) Review(now time.Duration) (dutyChanged bool) {
	patience := r.Claims.Patience()
	if r.Self.ColdPull { // If our own imports take as long, it is the origin that is slow, and not the member.
		patience = max(patience, patienceFactor*r.OwnClaims.longestWait(now))
	}
	r.Claims.expire(now, patience)
	r.Levels.findLagging(now)
	return r.Duty.watchGates(now, r.Claims.LongPatience()) && r.UpdateDuty(now)
}

// UpdateDuty decides whether we import at all, and reports whether that has changed. If it has, the
// caller should reconsider its interest in every peer. Call it after each election of gates.
func (r *Rule) UpdateDuty(now time.Duration) (changed bool) {
	return r.Duty.update(now, !r.applies(now))
}

// BreakDeadlock lifts the rule for a while if it has kept every block from us for too long. Call it
// after Review, once the requests that follow from that have been made.
func (r *Rule) BreakDeadlock(now time.Duration) {
	blocked := slices.ContainsFunc(r.peers, func(p *Peer) bool {
		return !p.Closed && p.holdings.Wanted() > 0 && !p.source.Choking() && p.source.Queue.Len() == 0
	})
	if !blocked {
		r.unblockedAt = now
	}
	limit := max(2*r.Claims.Patience(), MinDeadlock)
	if now-max(r.unblockedAt, r.Progress.LastBlockAt()) >= limit {
		r.liftedUntil, r.unblockedAt = now+limit/2, now
	}
}
