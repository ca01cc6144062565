package gates

import (
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/protocol"
)

// A phase says what part we take in electing importers for each piece.
type phase uint8

const (
	// inactive means that our site is small, or that neither we nor any host of it that we are
	// linked to skip a piece. We then defer nothing.
	inactive phase = iota
	// passive means that the election is on, but we are complete or defer all that we want.
	passive
	// seeking means that the election is on and we still import some piece. We ask our peers to
	// refer us to the other hosts that want it.
	seeking
)

// An election is the outcome, for this host, of choosing importers for each piece. The comment of
// the package explains the method.
type election struct {
	phase     phase
	defersAny bool
	defersAll bool       // We defer every piece that we do not skip.
	deferred  bitset.Set // We want these pieces, and leave their import to others.
}

// electionNeeded reports whether our site is large and some host of it skips pieces.
func electionNeeded(f *facts, home *Site) bool {
	large := home.cooperating >= MeshLimit || home.Large()
	return f.inventory.Loaded() && large && (f.weSkip() || slices.ContainsFunc(f.peers, func(p *Peer) bool {
		return p.skipsAny() && !f.self.IsFar(p.Peer)
	}))
}

// holdElection works out which pieces we defer.
func holdElection(f *facts) election {
	pieces, above := f.inventory.Pieces(), f.peersAboveUs()
	e := election{phase: passive, deferred: bitset.Full(pieces)}
	for i := range e.deferred {
		e.deferred[i] &= wantedByEnough(above, i) &^ wordOf(f.inventory.Skipped(), i)
	}
	deferred := e.deferred.Count()
	e.defersAny, e.defersAll = deferred > 0, deferred+f.inventory.SkipCount() == pieces
	if !e.defersAll && !f.inventory.Complete() {
		e.phase = seeking
	}
	return e
}

// wantedByEnough returns the pieces in word i of a bit set that at least PerSite of the peers want.
func wantedByEnough(peers []*Peer, i int) uint64 {
	var moreThan [PerSite]uint64 // moreThan[n] holds the pieces that more than n of the peers want.
	for _, p := range peers {
		wants := ^wordOf(p.skips.Set, i)
		for n := PerSite - 1; n > 0; n-- {
			moreThan[n] |= moreThan[n-1] & wants
		}
		moreThan[0] |= wants
	}
	return moreThan[PerSite-1]
}

// changesSince returns the Defers messages for a peer that knows the outcome of an older election.
func (e *election) changesSince(old election) []protocol.Message {
	messages := changedSpans(protocol.Defers, old.deferred, e.deferred)
	if len(messages) == 0 && (e.phase == seeking) != (old.phase == seeking) {
		messages = []protocol.Message{{Kind: protocol.Defers}}
	}
	for i := range messages {
		messages[i].On = e.phase == seeking
	}
	return messages
}
