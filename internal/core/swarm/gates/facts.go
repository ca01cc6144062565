package gates

import (
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
)

// facts are the inputs that the roster, the election and the referrals all work from.
type facts struct {
	self      *protocol.Self
	inventory *inventory.Inventory
	out       *protocol.Outbox
	peers     []*Peer
}

// weSkip reports whether this host skips any piece.
func (f *facts) weSkip() bool { return f.inventory.SkipCount() > 0 }

// peersAboveUs returns the hosts of our site that stand higher than we do, and to which we may
// therefore leave pieces.
func (f *facts) peersAboveUs() (above []*Peer) {
	ours := standing(&f.self.RankKey, f.weSkip())
	for _, p := range f.peers {
		if p.Cooperates() && !p.Closed && !f.self.IsFar(p.Peer) && p.standing() > ours {
			above = append(above, p)
		}
	}
	return above
}

func (f *facts) send(p *Peer, messages []protocol.Message) {
	for _, m := range messages {
		f.out.SendMessage(p.Peer, m)
	}
}

// sendChange sends a change in what we skip or defer to the peers that know the rest.
func (f *facts) sendChange(messages ...protocol.Message) {
	for _, p := range f.peers {
		if p.toldPieces {
			f.send(p, messages)
		}
	}
}
