package imports

import (
	"time"

	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/source"
)

// benefitOfDoubt is how many more claims a peer may break than it has kept, and still be trusted.
const benefitOfDoubt = 2

// A Peer is the rule's opinion of one peer.
//
// The rule can lose faith in a peer in two independent ways. A lagging peer serves us badly, so we
// no longer wait for the pieces that it holds. An untrusted peer has broken too many claims. In
// either case it loses its turns, and its new claims are ignored. A peer can recover from both.
type Peer struct {
	claims []claim
	// passedOverUntil is when a member that has held up a cold pull gets its turns back.
	passedOverUntil time.Duration
	lagging         bool
	overdue         int32 // This is how many of its claims are overdue.
	kept            int32 // This is how many claims it has fulfilled in time.
	level           *level

	*protocol.Peer
	holdings *inventory.Holdings
	source   *source.Source
	gate     *gates.Peer
}

// NewPeer returns the record of a peer that has just connected.
func NewPeer(s *source.Source, gate *gates.Peer) Peer {
	return Peer{Peer: s.Peer, holdings: s.Holdings, source: s, gate: gate}
}

// Lagging reports whether we have stopped waiting for the pieces that the peer holds.
func (p *Peer) Lagging() bool { return p.lagging }

// trusted reports whether the peer follows the rule, both by its word and by its record.
func (p *Peer) trusted() bool { return p.Cooperates() && p.overdue <= p.kept+benefitOfDoubt }

// reliable reports whether we leave imports to the peer.
func (p *Peer) reliable() bool { return p.trusted() && !p.lagging }
