// Package exchange decides what peers tell each other about their neighbours (BEP 11).
// A driver keeps one Session for each connection. Private torrents take no part, and neither
// do those whose metadata has yet to show that they are public.
package exchange

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/addrscope"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

const (
	// BEP 11 allows one message a minute, which adds and drops at most maxChanges peers each.
	interval   = time.Minute
	maxChanges = 50
	// maxFirst is the limit for the first message, which BEP 11 leaves open. It is also
	// the most that we take from any message.
	maxFirst = 200
	// maxReceived is how many of a peer's messages we read in one interval.
	maxReceived = 3
)

// A Session is the exchange with one peer. The zero value is ready, and due at once.
type Session struct {
	told   []netip.AddrPort // The peer believes that these are our neighbours.
	nextAt time.Duration    // It is zero before the first message.

	received      int
	receivedSince time.Duration
}

// A Recipient is the peer that a message is for.
type Recipient struct {
	Conn  protocol.Conn
	Place place.Place
	// NearestFirst puts the neighbours that are nearest to the recipient first, so that
	// it meets its mates even if not all fit in the message.
	NearestFirst bool
}

// An Update is how our neighbours have changed since the recipient was last told.
type Update struct {
	Added   []swarm.Neighbour
	Dropped []netip.AddrPort
}

// Empty reports whether there is nothing to send.
func (u Update) Empty() bool { return len(u.Added)+len(u.Dropped) == 0 }

// Due reports whether it is time to call Next. Make the first call when the peer greets us, before
// the swarm hears of the greeting. The peer then learns of its mates before we unchoke it.
func (s *Session) Due(now time.Duration) bool { return now >= s.nextAt }

// Next returns the message to send now, and counts it as sent.
func (s *Session) Next(now time.Duration, to Recipient, all iter.Seq[swarm.Neighbour]) Update {
	limit := maxChanges
	if s.nextAt == 0 {
		limit = maxFirst
	}
	s.nextAt = now + interval

	neighbours := slices.Collect(all)
	if to.NearestFirst {
		slices.SortStableFunc(neighbours, func(a, b swarm.Neighbour) int {
			return cmp.Compare(to.Place.TierOf(a.At.Place), to.Place.TierOf(b.At.Place))
		})
	}
	var u Update
	s.told = slices.DeleteFunc(s.told, func(addr netip.AddrPort) bool {
		if len(u.Dropped) == limit || slices.ContainsFunc(neighbours, func(n swarm.Neighbour) bool { return n.Addr == addr }) {
			return false
		}
		u.Dropped = append(u.Dropped, addr)
		return true
	})
	for _, n := range neighbours {
		if n.Conn != to.Conn && len(u.Added) < limit && !slices.Contains(s.told, n.Addr) {
			u.Added = append(u.Added, n)
			s.told = append(s.told, n.Addr)
		}
	}
	return u
}

// Admit counts a message from the peer, and reports whether it should be read.
func (s *Session) Admit(now time.Duration) bool {
	if now-s.receivedSince >= interval {
		s.received, s.receivedSince = 0, now
	}
	s.received++
	return s.received <= maxReceived
}

// Candidates returns those addresses of a sender's message that may be dialled. It overwrites the slice.
func Candidates(sender netip.Addr, added []netip.AddrPort) []netip.AddrPort {
	added = addrscope.OnePortEach(added[:min(len(added), maxFirst)])
	return addrscope.KeepCredible(added, sender.IsLoopback())
}
