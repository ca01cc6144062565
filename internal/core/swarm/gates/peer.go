package gates

import (
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rank"
)

// A Peer is what we know of one peer's part in importing for its site, and what it knows of ours.
type Peer struct {
	*protocol.Peer
	site     *Site
	isGate   bool
	reported bool // The peer is a far seed, and we have sent its address towards our gates.

	// The peer has told us these.
	seeksReferrals bool
	skips, defers  spanSet
	roster         []protocol.Gate
	referredUsTo   []protocol.Gate

	// We have told the peer these.
	toldPieces   bool   // It knows what we skip and defer, so it must hear of each change.
	wasConcerned bool   // Our roster concerned it when we last sent that.
	toldVersion  uint32 // This is the version of our roster that it has.
	referrals    []protocol.Gate
}

// NewPeer returns the record of a peer that has just connected. It counts as a gate until the next
// election shows otherwise, since in a small site every host is one.
func NewPeer(p *protocol.Peer) Peer { return Peer{Peer: p, isGate: true} }

// IsGate reports whether the peer imports for its site, as far as we know.
func (p *Peer) IsGate() bool { return p.isGate }

// Site returns the site that the peer is in, or was last in.
func (p *Peer) Site() *Site { return p.site }

// GuessGate sets IsGate for a peer that has joined its site and has not greeted us yet. Only its
// ID and the rosters of other peers are known then.
func (p *Peer) GuessGate(self *protocol.Self) {
	key := self.KeyOf(p.At.Place, p.ID)
	p.isGate = qualifies(p.site.gates, key.Score())
}

// updateGate sets IsGate from what the peer and its site have told us.
func (p *Peer) updateGate(pieces int) {
	defersAll := p.defers.size > 0 && p.skips.size+p.defers.size >= pieces
	p.isGate = !defersAll && (p.skipsAny() || qualifies(p.site.gates, p.RankKey.Score()))
}

func (p *Peer) skipsAny() bool { return p.skips.size > 0 }

func (p *Peer) standing() uint64 { return standing(&p.RankKey, p.skipsAny()) }

// standing orders the hosts of a site for the election. Those that skip nothing stand highest, and
// within each of the two groups the higher score wins.
func standing(key *rank.Key, skipsAny bool) uint64 {
	if skipsAny {
		return key.Score() >> 1
	}
	return key.Score()>>1 | 1<<63
}
