package gates

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
)

const (
	// maxReferred is the most hosts in one Referral.
	maxReferred = 32
	// maxGateLinks bounds the links that a gate makes to other gates.
	maxGateLinks = 64
)

// refer tells a peer that asks for referrals which hosts of our site it should be linked to. For a
// peer in our own site, those are the hosts that stand next above it and want a piece which it imports. For a
// far peer, they are our gates that import one of the same pieces.
func refer(f *facts, p *Peer) {
	if !p.seeksReferrals || !f.inventory.Loaded() {
		return
	}
	imported := bitset.Full(f.inventory.Pieces())
	for i := range imported {
		imported[i] &^= wordOf(p.skips.Set, i) | wordOf(p.defers.Set, i)
	}
	far := f.self.IsFar(p.Peer)
	var hosts []protocol.Gate
	for _, q := range f.peers {
		if q == p || !q.Cooperates() || f.self.IsFar(q.Peer) || !q.Listens.IsValid() {
			continue
		}
		if far && q.isGate && anyLeft(imported, q.skips.Set, q.defers.Set) ||
			!far && q.standing() > p.standing() && anyLeft(imported, q.skips.Set, nil) {
			hosts = append(hosts, protocol.Gate{Addr: q.Listens, Score: q.standing()})
		}
	}
	slices.SortFunc(hosts, lowestScoreFirst)
	hosts = hosts[:min(len(hosts), maxReferred)]
	if !slices.Equal(hosts, p.referrals) {
		p.referrals = hosts
		f.out.SendMessage(p.Peer, protocol.Message{Kind: protocol.Referral, Gates: hosts})
	}
}

// anyLeft reports whether one of the pieces is neither skipped nor deferred.
func anyLeft(pieces, skipped, deferred bitset.Set) bool {
	for i, word := range pieces {
		if word&^wordOf(skipped, i)&^wordOf(deferred, i) != 0 {
			return true
		}
	}
	return false
}

// referredHosts chooses which of the hosts that we were referred to should be dialled now.
//
// Hosts of our own site come first, a few at a time, since they may leave us nothing to import.
// Among them the lowest in standing go first, because everyone would otherwise dial the highest at
// once. Far hosts are dialled only when no near one is left, and only if we are a gate.
func referredHosts(now time.Duration, f *facts, book AddressBook, private, isGate bool) []neighbour.Candidate {
	seen, farGates := map[netip.AddrPort]bool{}, 0
	for _, p := range f.peers {
		seen[p.Listens] = true
		if p.isGate && p.Cooperates() && f.self.IsFar(p.Peer) {
			farGates++
		}
	}
	var near []protocol.Gate
	var far []neighbour.Candidate
	for _, p := range f.peers {
		for _, host := range p.referredUsTo {
			if !host.Addr.IsValid() || seen[host.Addr] || book.BackingOff(now, host.Addr) || private && !book.Knows(host.Addr) {
				continue
			}
			seen[host.Addr] = true
			if f.self.IsFar(p.Peer) {
				far = append(far, neighbour.Candidate{Addr: host.Addr, At: p.At})
			} else {
				near = append(near, host)
			}
		}
	}
	if len(near) == 0 && isGate {
		return cheapest(far, max(0, maxGateLinks-farGates))
	}
	slices.SortStableFunc(near, lowestScoreFirst)
	var found []neighbour.Candidate
	for _, host := range near[:min(len(near), PerSite)] {
		found = append(found, neighbour.Candidate{Addr: host.Addr, At: f.self.Place.Locate(f.self.Place)})
	}
	return found
}

// otherGates returns the gates, of our site and of others, that a gate should be linked to.
func otherGates(f *facts) []neighbour.Candidate {
	var found []neighbour.Candidate
	seen := map[uint64]bool{f.self.RankKey.Score(): true}
	for _, p := range f.peers {
		for _, gate := range p.roster {
			if !qualifies(p.site.gates, gate.Score) {
				break
			}
			if gate.Addr.IsValid() && !seen[gate.Score] {
				seen[gate.Score] = true
				found = append(found, neighbour.Candidate{Addr: gate.Addr, At: p.At})
			}
		}
	}
	return cheapest(found, maxGateLinks)
}

// cheapest sorts the candidates by cost, and returns at most the first n.
func cheapest(candidates []neighbour.Candidate, n int) []neighbour.Candidate {
	slices.SortStableFunc(candidates, func(a, b neighbour.Candidate) int { return cmp.Compare(a.At.Cost, b.At.Cost) })
	return candidates[:min(len(candidates), n)]
}

func lowestScoreFirst(a, b protocol.Gate) int { return cmp.Compare(a.Score, b.Score) }
