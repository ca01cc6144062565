// Package links decides which connections a swarm has.
//
// [Table] decides whether a new connection may stay, and which old one makes room for it. [Dialer] decides
// when to dial, and asks package neighbour whom. Neither closes a connection: they name the peer, and the
// caller closes it.
package links

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/protocol"
)

const (
	// PeerLimit is the most connections that a swarm can be set to hold. Some decisions look at every peer.
	PeerLimit = 2000
	// UnusedAfter is how long a link may carry no data before a newcomer can take its place. It spans
	// several rounds of the choker.
	UnusedAfter = 30 * time.Second
)

// A Policy is the user's settings for connections.
type Policy struct {
	Neighbours int  // This is how many connections to seek.
	MaxPeers   int  // This is how many to hold at most.
	Imports    bool // The import rule is on, and needs a link to each site.
}

// A Peer says how one connection came about.
type Peer struct {
	*protocol.Peer
	gate     *gates.Peer
	outgoing bool
	random   bool // We chose the peer at random, and not for its cost.
}

// NewPeer returns the record of a peer that has just connected.
func NewPeer(p *protocol.Peer, gate *gates.Peer, outgoing bool) Peer {
	return Peer{Peer: p, gate: gate, outgoing: outgoing}
}

// Outgoing reports whether we dialled the peer.
func (p *Peer) Outgoing() bool { return p.outgoing }

// A Table holds the connections of one swarm.
type Table struct {
	policy Policy
	self   *protocol.Self
	gates  *gates.Gates
	peers  []*Peer
	open   int // This is how many of the peers are not closed.
}

// NewTable returns a table with no connections.
func NewTable(policy Policy, self *protocol.Self, g *gates.Gates) *Table {
	return &Table{policy: policy, self: self, gates: g}
}

// Add takes a peer that has been admitted.
func (t *Table) Add(p *Peer) {
	t.peers = append(t.peers, p)
	t.open++
}

// Remove records that one of the peers has closed.
func (t *Table) Remove() { t.open-- }

// Sweep forgets the peers that are closed.
func (t *Table) Sweep() { t.peers = slices.DeleteFunc(t.peers, func(p *Peer) bool { return p.Closed }) }

// Full reports whether a newcomer can be admitted only in place of another peer.
func (t *Table) Full() bool { return t.open >= t.policy.MaxPeers }

// Duplicate checks whether we are connected to a newcomer's ID already. If so, it returns the one of the two
// connections to close, and otherwise nil.
//
// When two peers dial each other at once, both keep the connection that the lower ID made. In every other
// case the older connection stays, so that nobody can push a peer out by claiming its ID.
func (t *Table) Duplicate(newcomer *Peer) *Peer {
	i := slices.IndexFunc(t.peers, func(p *Peer) bool { return p.ID == newcomer.ID })
	if i < 0 {
		return nil
	}
	older, ourDialWins := t.peers[i], bytes.Compare(t.self.ID[:], newcomer.ID[:]) < 0
	crossed := older.Addr.Addr() == newcomer.Addr.Addr() && older.outgoing != newcomer.outgoing
	if crossed && newcomer.outgoing == ourDialWins {
		return older
	}
	return newcomer
}

// Victim returns the peer to close in a full table so that a newcomer can stay, or nil if the newcomer must go.
func (t *Table) Victim(now time.Duration, newcomer *Peer) *Peer {
	// Both are evaluated, because mostRedundant also guesses whether the newcomer is a gate.
	return cmp.Or(t.longestUnused(now), t.mostRedundant(newcomer))
}

// longestUnused returns the peer whose link has carried no data for longest, if that is UnusedAfter or more.
// It passes over the gates of large sites, since a link to a gate is useful even if it carries only claims.
func (t *Table) longestUnused(now time.Duration) (oldest *Peer) {
	for _, p := range t.peers {
		if now-p.LastDataAt < UnusedAfter || p.IsOrigin() || p.gate.IsGate() && p.gate.Site().Large() {
			continue
		}
		if oldest == nil || p.LastDataAt < oldest.LastDataAt {
			oldest = p
		}
	}
	return oldest
}

// mostRedundant returns the peer that the import rule needs least, if it needs the newcomer more. So a full
// host still admits a site that has no other link to it. Of equally redundant peers, the one that has been
// unused for longest goes.
func (t *Table) mostRedundant(newcomer *Peer) *Peer {
	if !t.policy.Imports {
		return nil
	}
	t.gates.JoinSite(newcomer.gate)
	defer t.gates.LeaveSite(newcomer.gate)
	newcomer.gate.GuessGate(t.self)
	worst := slices.MaxFunc(t.peers, func(a, b *Peer) int {
		return cmp.Or(cmp.Compare(t.redundancy(a), t.redundancy(b)), cmp.Compare(b.LastDataAt, a.LastDataAt))
	})
	if t.redundancy(worst) <= t.redundancy(newcomer) {
		return t.outscoredBy(newcomer)
	}
	return worst
}

// outscoredBy returns the member of our site that a gate of a cold pull drops for a newcomer with a
// higher score, or nil. Members that start together are linked mostly to each other, so one with a high
// score may know of too few gates, take itself for one, and import everything. Our roster tells it better.
func (t *Table) outscoredBy(newcomer *Peer) (lowest *Peer) {
	if !t.self.ColdPull || !t.gates.IsGate() || newcomer.gate.Site() != t.gates.Home() {
		return nil
	}
	key := t.self.KeyOf(newcomer.At.Place, newcomer.ID)
	score := key.Score()
	for _, p := range t.peers {
		if p.gate.Site() == t.gates.Home() && p.Member && !p.gate.IsGate() && p.RankKey.Score() < score {
			lowest, score = p, p.RankKey.Score()
		}
	}
	return lowest
}

// redundancy is higher for a peer that is easier to do without. It starts from the number of links to the
// peer's site. For our own site, which should fill most of the neighbour set, only the links beyond
// Policy.Neighbours count. A peer that is no gate, and is not the only link that counts, is more redundant than
// any gate, since gates that cannot hear each other import twice. An origin is the least redundant of all.
func (t *Table) redundancy(p *Peer) int {
	if p.IsOrigin() {
		return -PeerLimit
	}
	site := p.gate.Site()
	links := site.Links()
	if site == t.gates.Home() {
		links -= t.policy.Neighbours
	}
	if p.gate.IsGate() || links <= 1 {
		return links
	}
	return links + PeerLimit
}
