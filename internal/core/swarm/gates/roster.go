package gates

import (
	"cmp"
	"slices"

	"hither/internal/core/swarm/protocol"
)

// A roster is the list that we send to our peers: the hosts of our site with the highest scores
// among those that we are linked to now, ourselves included. Hosts that skip pieces are left out.
type roster struct {
	gates   []protocol.Gate // The highest comes first. It is nil while our site seems small.
	version uint32
}

// rebuild makes the roster anew from our present links.
func (r *roster) rebuild(f *facts) {
	var gates []protocol.Gate
	if !f.weSkip() {
		gates = []protocol.Gate{{Score: f.self.RankKey.Score()}}
	}
	hosts := 1
	for _, p := range f.peers {
		if !p.Cooperates() || f.self.IsFar(p.Peer) {
			continue
		}
		hosts++
		if !p.skipsAny() {
			gates = insert(gates, protocol.Gate{Addr: p.Listens, Score: p.RankKey.Score()})
		}
	}
	if hosts <= MeshLimit {
		gates = nil
	}
	if !slices.Equal(gates, r.gates) {
		r.gates = gates
		r.version++
	}
}

// tell sends the roster to a peer that has never had it. A later change goes only to the peers
// that it can concern, which are far gates, and hosts of our site that are on the roster. A peer
// that has just ceased to be one of those hears one more change.
func (r *roster) tell(f *facts, p *Peer) {
	if !p.Cooperates() || p.toldVersion == r.version {
		return
	}
	list := r.gates
	if f.self.IsFar(p.Peer) {
		list = p.roster
	}
	concerned := qualifies(list, p.RankKey.Score())
	if concerned || p.wasConcerned || p.toldVersion == 0 {
		p.toldVersion, p.wasConcerned = r.version, concerned
		f.out.SendMessage(p.Peer, protocol.Message{Kind: protocol.Roster, Gates: r.gates})
	}
}

// setRoster takes the roster that the peer has sent. The peer cannot know its own address, so we
// fill that in.
func (p *Peer) setRoster(gates []protocol.Gate) {
	p.roster = nil
	for _, gate := range gates {
		if gate.Score == p.RankKey.Score() {
			gate.Addr = p.Listens
		}
		p.roster = insert(p.roster, gate)
	}
}

// insert adds a gate to a list that keeps the PerSite highest scores, highest first.
func insert(list []protocol.Gate, gate protocol.Gate) []protocol.Gate {
	i, found := slices.BinarySearchFunc(list, gate, func(a, b protocol.Gate) int { return cmp.Compare(b.Score, a.Score) })
	if found || i == PerSite {
		return list
	}
	return slices.Insert(list[:min(len(list), PerSite-1)], i, gate)
}

// qualifies reports whether a host with this score belongs on such a list.
func qualifies(list []protocol.Gate, score uint64) bool {
	return len(list) < PerSite || score >= list[PerSite-1].Score
}
