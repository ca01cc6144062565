package swarm

import (
	"iter"
	"net/netip"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
)

// Totals counts bytes. Size, Skipped, Verified, Pending and ByTier leave out padding.
type Totals struct {
	Size     int64
	Skipped  int64 // not wanted
	Verified int64
	Pending  int64              // received, in pieces that are not whole yet
	ByTier   [place.Tiers]int64 // verified in this run, by where they came from

	Downloaded int64 // every block that was asked for and arrived
	Uploaded   int64
	Wasted     int64 // blocks that came twice, unasked, or in a bad piece
	BadPieces  int
	Banned     int
}

// Status is a snapshot for people.
type Status struct {
	Totals
	Loaded, Complete bool
	Candidates       int
	Peers, Mates     int
	Origins          int     // among Peers
	DownRate, UpRate float64 // bytes a second

	Stall      Stall
	StalledFor time.Duration
	// Unavailable is how many missing pieces no connected peer holds. It is
	// counted only during a stall.
	Unavailable int
}

// A Stall is the reason why no block has arrived for a while.
type Stall uint8

// The reasons, from the most basic.
const (
	NotStalled   Stall = iota
	NoCandidates       // no address of a peer is known
	NoPeers            // none of the addresses answers
	NoMetadata         // no peer has sent the torrent's description
	NoSource           // no peer holds a piece that we lack
	Choked             // those that do are choking us
	Unanswered         // our requests get no answer
	Deferring          // the import rule is waiting for a mate
)

// Status returns the present state.
func (s *Swarm) Status(now time.Duration) Status {
	st := Status{
		Totals: s.totals, Loaded: s.loaded, Complete: s.complete(),
		Candidates: s.book.Len(), Peers: len(s.peers), Origins: s.web.links,
	}
	down, up := s.downRate, s.upRate // copies, so that looking changes nothing
	st.DownRate, st.UpRate = down.rate(now), up.rate(now)
	for _, p := range s.peers {
		if p.mate() {
			st.Mates++
		}
	}
	if s.starved() && s.downLimit.open() {
		st.Stall, st.StalledFor = s.stall(), now-s.progressAt
		if s.loaded {
			held := bitset.New(s.pieces)
			held.Union(s.done)
			for _, p := range s.peers {
				held.Union(p.has)
			}
			st.Unavailable = s.pieces - held.Count()
		}
	}
	return st
}

func (s *Swarm) stall() Stall {
	switch {
	case len(s.peers) == 0 && s.book.Len() == 0:
		return NoCandidates
	case len(s.peers) == 0:
		return NoPeers
	case !s.loaded:
		return NoMetadata
	}
	stall := NoSource
	for _, p := range s.peers {
		switch {
		case len(p.requests) > 0 || s.now < p.pausedUntil:
			return Unanswered
		case p.wanted > 0 && !p.choking:
			stall = Deferring
		case p.wanted > 0:
			stall = max(stall, Choked)
		}
	}
	return stall
}

// Candidates returns every address that the swarm may dial.
func (s *Swarm) Candidates() []netip.AddrPort { return s.book.Addresses() }

// A Neighbour is a connected peer that others could dial.
type Neighbour struct {
	Conn    Conn
	Addr    netip.AddrPort
	At      place.Location
	Seed    bool
	Reached bool // we dialled it, so it is not behind a closed port
}

// Neighbours yields the peers whose listening address is known.
func (s *Swarm) Neighbours() iter.Seq[Neighbour] {
	return func(yield func(Neighbour) bool) {
		for _, p := range s.peers {
			if p.listens.IsValid() && !yield(Neighbour{p.conn, p.listens, p.at, p.seed, p.outgoing}) {
				return
			}
		}
	}
}
