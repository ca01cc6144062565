// Package externalip finds the external address of a host behind a NAT. It takes a vote among trackers and
// peers, some of which may lie.
package externalip

import (
	"net/netip"
	"slices"
)

const (
	// maxVoters is how many of the latest voters count, so that a new address
	// wins soon after a change.
	maxVoters = 32
	// quorum keeps a single peer from deciding. A single tracker may decide, since the torrent names it.
	quorum = 2
)

// A Report is the address from which a peer or a tracker saw our connection come.
type Report struct {
	Addr netip.Addr
	// Either Peer or Tracker names the reporter.
	Peer    netip.Addr
	Tracker string
}

// A voter is a tracker or a subnet, since whoever has one address has its neighbours too.
type voter struct {
	subnet  netip.Prefix
	tracker string
}

type vote struct {
	voter
	addr netip.Addr
}

func (v voter) weight() int {
	if v.tracker != "" {
		return quorum
	}
	return 1
}

// A Poll holds the votes on one address family. The zero Poll is ready for use.
type Poll struct {
	votes  []vote // The oldest comes first.
	winner netip.Addr
}

// Winner returns the last address that had a majority, if one ever had.
func (p *Poll) Winner() netip.Addr { return p.winner }

// Add counts r in place of its voter's earlier vote, and reports whether the winner changed.
func (p *Poll) Add(r Report) bool {
	bits := 48
	if r.Peer.Is4() {
		bits = 24
	}
	subnet, _ := r.Peer.Prefix(bits)
	cast := vote{voter{subnet, r.Tracker}, r.Addr}
	p.votes = slices.DeleteFunc(p.votes, func(v vote) bool { return v.voter == cast.voter })
	p.votes = append(p.votes[max(0, len(p.votes)+1-maxVoters):], cast)

	weights, total := map[netip.Addr]int{}, 0
	for _, v := range p.votes {
		weights[v.addr] += v.weight()
		total += v.weight()
	}
	for addr, weight := range weights { // At most one has a majority, so the order does not matter.
		if weight >= quorum && 2*weight > total && addr != p.winner {
			p.winner = addr
			return true
		}
	}
	return false
}
