package protocol

import (
	"net/netip"

	"hither/internal/base/bitset"
)

const (
	// MaxRequest is the largest block that we serve.
	MaxRequest = 128 << 10
	// MaxQueue is how many requests we hold for one peer, and how many we send to one. It
	// covers a gigabit link with a round trip of a quarter of a second.
	MaxQueue = 2000
	// MinRun is the least that an origin is asked for at a time. It is small enough to arrive over a
	// slow link before our claim on it becomes overdue.
	MinRun = 128 << 10
	// MaxSpan is the most pieces that one Skips or Defers covers. That is 1 KiB on the wire.
	MaxSpan = 8192
)

// A Message is what peers tell each other, without its payload. Its slices are never modified
// once it has been sent.
type Message struct {
	Kind Kind
	// On is the flag of NeedSpare, OfferSpare and Defers.
	On bool
	// Have, AllowedFast, Claim, Release, Skips and Defers use only the Piece of the Block.
	Block
	// Pieces is the set of a Bitfield. In Skips and Defers it is a span that starts at Piece.
	Pieces bitset.Set
	// Also holds the further pieces of a Have.
	Also []int
	// Gates holds the hosts of a Roster, Lead or Referral.
	Gates []Gate
}

// A Gate is a host that a Roster, Lead or Referral names.
type Gate struct {
	Addr  netip.AddrPort // It is invalid for the sender itself, and for a host that cannot be dialled.
	Score uint64
}

// A Kind is a type of message.
type Kind uint8

// The messages of BEP 3 and BEP 6 come first, and then those of the import rule.
const (
	Choke Kind = iota
	Unchoke
	Interested
	NotInterested
	Have
	Bitfield
	HaveAll
	HaveNone
	Request
	Piece
	Cancel
	Reject
	AllowedFast
	Claim      // The sender is importing this piece. Its Have ends the claim.
	Release    // The sender has given up a claim.
	Roster     // These are the highest-scoring hosts of its site that the sender is linked to.
	Lead       // This is the address of a far seed, which the receiver should pass on to a gate.
	NeedSpare  // The sender is slow and far behind, and would use a far peer's spare capacity.
	OfferSpare // The sender's uplink is idle, so the receiver may ask it for anything.
	Skips      // This is one span of the pieces that the sender does not want.
	Defers     // This is one span of those that it leaves to others to import. On asks for Referrals.
	Referral   // These are hosts of the sender's site that the receiver should be linked to.
	Ready      // In a cold pull, the sender has now told a new peer of all that it holds and claims.
)

// PopFront removes the first entry of a queue of requests. A short queue moves down, and so keeps
// its array. A long one is resliced, and is copied only when it next outgrows its array.
func PopFront[T any](queue []T) []T {
	if len(queue) <= 16 {
		return append(queue[:0], queue[1:]...)
	}
	return queue[1:]
}
