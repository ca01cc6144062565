package swarm

import (
	"hither/internal/core/swarm/blame"
	"hither/internal/core/swarm/download"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/links"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
)

// These names are defined and documented in the parts. They are repeated here so that a driver needs to
// import only this package.

type (
	// An ID is the name that a peer gives in its handshake.
	ID = protocol.ID
	// A Conn names one connection. The driver chooses it, and never reuses one.
	Conn = protocol.Conn
	// A Layout says how content divides into pieces and blocks.
	Layout = protocol.Layout
	// A Block is a range of bytes within a piece.
	Block = protocol.Block
	// A Message is what peers tell each other, without its payload.
	Message = protocol.Message
	// A Kind is a type of message.
	Kind = protocol.Kind
	// A Gate is a host that a Roster, Lead or Referral names.
	Gate = protocol.Gate
	// An Action is something that the driver must do.
	Action = protocol.Action
	// An Op is a type of action.
	Op = protocol.Op
	// A Reason says why a connection was closed.
	Reason = protocol.Reason
	// A Candidate is an address that may be dialled.
	Candidate = neighbour.Candidate
	// A Credit is what remains of a rate limit that several swarms share.
	Credit = rate.Credit
	// Verdicts are what the hash checks have shown of an origin's pieces.
	Verdicts = blame.Verdicts
)

// These are the sizes and limits that a driver must know.
const (
	BlockSize  = protocol.BlockSize
	MaxRequest = protocol.MaxRequest
	MaxQueue   = protocol.MaxQueue
	MaxSpan    = protocol.MaxSpan
	MinRun     = download.MinRun
	Gates      = gates.PerSite
	PeerLimit  = links.PeerLimit
	Burst      = rate.Burst
)

// These are the kinds of message. See [protocol.Kind].
const (
	Choke         = protocol.Choke
	Unchoke       = protocol.Unchoke
	Interested    = protocol.Interested
	NotInterested = protocol.NotInterested
	Have          = protocol.Have
	Bitfield      = protocol.Bitfield
	HaveAll       = protocol.HaveAll
	HaveNone      = protocol.HaveNone
	Request       = protocol.Request
	Piece         = protocol.Piece
	Cancel        = protocol.Cancel
	Reject        = protocol.Reject
	AllowedFast   = protocol.AllowedFast
	Claim         = protocol.Claim
	Release       = protocol.Release
	Roster        = protocol.Roster
	Lead          = protocol.Lead
	Hungry        = protocol.NeedSpare
	Spare         = protocol.OfferSpare
	Skips         = protocol.Skips
	Defers        = protocol.Defers
	Referral      = protocol.Referral
)

// These are the actions. See [protocol.Op] for what the driver must do for each.
const (
	Dial       = protocol.Dial
	Close      = protocol.Close
	Send       = protocol.Send
	Keep       = protocol.Keep
	Verify     = protocol.Verify
	Discard    = protocol.Discard
	Seek       = protocol.FindPeers
	Complete   = protocol.Complete
	Incomplete = protocol.Incomplete
	Retire     = protocol.QuotaReached
)

// These are the reasons for a Close.
const (
	Ourselves  = protocol.Ourselves
	Duplicate  = protocol.Duplicate
	Full       = protocol.Full
	BothSeeds  = protocol.BothSeeds
	BadData    = protocol.BadData
	BadMessage = protocol.BadMessage
	Spent      = protocol.OriginNotNeeded
	BadOrigin  = protocol.BadOrigin
	Forgotten  = protocol.Forgotten
)
