package swarm

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
)

// Totals counts bytes. Size, Skipped, Verified, Pending and ByTier leave out padding.
type Totals struct {
	Size        int64
	Skipped     int64 // These are neither wanted nor held.
	Verified    int64
	Pending     int64              // These are received, in pieces that are not verified yet.
	ByTier      [place.Tiers]int64 // These were verified in this run, by where they came from.
	FromOrigins [place.Tiers]int64 // This is the part of ByTier that origins sent.

	Downloaded int64 // These are all blocks that were asked for and arrived.
	Uploaded   int64
	Wasted     int64 // These came twice, came unasked, or were in a bad piece.
	BadPieces  int
	Banned     int
}

// Status is a snapshot of a swarm, for showing to people.
type Status struct {
	Totals
	Loaded, Complete bool
	Candidates       int
	Peers, Mates     int
	Origins          int     // These count among the Peers too.
	DownRate, UpRate float64 // These are in bytes a second.

	Stall      Stall
	StalledFor time.Duration
	// Unavailable is how many missing pieces no connected peer holds. It is counted only during a stall.
	Unavailable int
}

// A Stall is the reason why no block has arrived for a while.
type Stall uint8

// The most basic reason comes first.
const (
	NotStalled   Stall = iota
	NoCandidates       // We know no address of a peer.
	NoPeers            // None of the addresses answers.
	NoMetadata         // No peer has sent the torrent's metadata.
	NoSource           // No peer holds a piece that we lack.
	Choked             // The peers that hold one are choking us.
	Unanswered         // Our requests get no answer.
	Deferring          // The import rule is waiting for a mate.
)

// Status returns the present state. Like every method in this file, it changes nothing.
func (s *Swarm) Status(now time.Duration) Status {
	inv := &s.inventory
	content, fetched := inv.Totals(), s.requests.Totals()
	st := Status{
		Totals: Totals{
			Size: content.Size, Skipped: content.Skipped, Verified: content.Verified,
			Pending: fetched.Pending, ByTier: fetched.ByTier, FromOrigins: fetched.FromOrigins, Downloaded: fetched.Downloaded, Wasted: fetched.Wasted,
			Uploaded: s.sender.Uploaded(), BadPieces: s.blame.BadPieces(), Banned: s.blame.Banned(),
		},
		Loaded: inv.Loaded(), Complete: inv.Complete(),
		Candidates: s.book.Len(), Peers: len(s.peers), Origins: s.imports.Origins.Count(),
		DownRate: s.requests.Meter.Peek(now), UpRate: s.sender.Rate(now),
	}
	for _, p := range s.peers {
		if p.IsMate() {
			st.Mates++
		}
	}
	if !s.requests.Starved(s.now) || !s.requests.Limit.Open() {
		return st
	}
	st.Stall, st.StalledFor = explainStall(s.now, &st, s.peers), now-s.requests.LastBlockAt()
	if st.Loaded {
		available := slices.Clone(inv.Done())
		for _, p := range s.peers {
			available.Union(p.holdings.Set())
		}
		st.Unavailable = inv.Pieces() - available.Count()
	}
	return st
}

// explainStall returns the reason why a swarm with the given status and peers receives nothing.
func explainStall(now time.Duration, st *Status, peers []*peer) Stall {
	switch {
	case st.Peers == 0 && st.Candidates == 0:
		return NoCandidates
	case st.Peers == 0:
		return NoPeers
	case !st.Loaded:
		return NoMetadata
	}
	stall := NoSource
	for _, p := range peers {
		switch {
		case p.source.Queue.Len() > 0 || p.source.Paused(now):
			return Unanswered
		case p.holdings.Wanted() > 0 && !p.source.Choking():
			stall = Deferring
		case p.holdings.Wanted() > 0:
			stall = max(stall, Choked)
		}
	}
	return stall
}

// Wanted returns the bytes of the pieces that are not skipped, whether we have them or not.
func (s *Swarm) Wanted() int64 { return s.inventory.Totals().Wanted }

// Has reports whether a piece is verified.
func (s *Swarm) Has(piece int) bool { return s.inventory.Have().Has(piece) }

// Skips reports whether a piece is neither held nor wanted.
func (s *Swarm) Skips(piece int) bool { return s.inventory.Unwanted(piece) }

// A PieceState says what has become of a piece.
type PieceState uint8

// The state of a piece that came in this run is Fetched plus the tier of its last block.
const (
	Missing PieceState = iota
	Unwanted
	Started
	Held // We had it before this run.
	Fetched
)

// Pieces returns the state of each piece.
func (s *Swarm) Pieces() []PieceState {
	states := make([]PieceState, s.inventory.Pieces())
	for piece := range states {
		switch tier, fetched := s.inventory.FetchedFrom(piece); {
		case fetched:
			states[piece] = Fetched + PieceState(tier)
		case s.Has(piece):
			states[piece] = Held
		case s.Skips(piece):
			states[piece] = Unwanted
		case s.requests.Partial(piece) != nil:
			states[piece] = Started
		}
	}
	return states
}

// A PeerStatus is a snapshot of one connection, for showing to people.
type PeerStatus struct {
	Conn             protocol.Conn
	At               place.Location
	Pieces           int
	DownRate, UpRate float64 // These are in bytes a second.
	Cooperates       bool
}

// Peers returns the status of every connection.
func (s *Swarm) Peers(now time.Duration) (list []PeerStatus) {
	for _, p := range s.peers {
		list = append(list, PeerStatus{
			Conn: p.Conn, At: p.At, Pieces: p.holdings.Count(), Cooperates: p.Cooperates(),
			DownRate: p.source.Queue.Rate.Peek(now), UpRate: p.upload.Rate(now),
		})
	}
	return list
}

// Candidates returns every address that the swarm may dial.
func (s *Swarm) Candidates() []netip.AddrPort { return s.book.Addresses() }

// A Neighbour is a connected peer that others could dial.
type Neighbour struct {
	Conn    protocol.Conn
	Addr    netip.AddrPort
	At      place.Location
	Seed    bool
	Reached bool // We dialled it, so it is not behind a closed port.
}

// Neighbours yields the peers whose listening address is known.
func (s *Swarm) Neighbours() iter.Seq[Neighbour] {
	return func(yield func(Neighbour) bool) {
		for _, p := range s.peers {
			n := Neighbour{Conn: p.Conn, Addr: p.Listens, At: p.At, Seed: p.holdings.IsSeed(), Reached: p.link.Outgoing()}
			if n.Addr.IsValid() && !yield(n) {
				return
			}
		}
	}
}

// Lacks reports whether the content has such a piece, and we do not hold it.
func (s *Swarm) Lacks(piece int) bool {
	return s.inventory.Loaded() && piece >= 0 && piece < s.inventory.Pieces() && !s.Has(piece)
}
