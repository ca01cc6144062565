package swarm

import "hither/internal/core/place"

// An ID is the name that a peer gives in its handshake.
type ID [20]byte

// Config is who we are and how we behave.
type Config struct {
	Self  ID
	Place place.Place
	Policy
	// Quota is the total of Uploaded at which a complete swarm retires, or 0 for no limit.
	Quota int64
}

// Policy is the part of a Config that a user may change.
type Policy struct {
	BiasedNeighbours bool // fill most of the neighbour set with the cheapest peers
	BiasedUnchoking  bool // give optimistic slots to the cheapest peers
	Imports          bool // follow the import rule

	// MaxSlowdown is how many times slower than far peers the nearer ones may be
	// before we go around them. At 0 we go around only those that send nothing.
	MaxSlowdown float64

	Neighbours int // connections to seek
	MaxPeers   int // connections to hold at most
	Slots      int // upload slots, the optimistic one included
	MaxSlots   int // what Slots may grow to on a fast uplink

	UploadLimit   int64 // payload bytes a second; 0 for no limit
	DownloadLimit int64
}

// Defaults returns the product's policy.
func Defaults() Policy {
	return Policy{
		BiasedNeighbours: true,
		BiasedUnchoking:  true,
		Imports:          true,
		MaxSlowdown:      4,
		Neighbours:       40,
		MaxPeers:         160,
		Slots:            8,
		MaxSlots:         64,
	}
}

// Plain returns p with every use of locality switched off.
func (p Policy) Plain() Policy {
	p.BiasedNeighbours, p.BiasedUnchoking, p.Imports = false, false, false
	return p
}

// PeerLimit is the most that MaxPeers may be. Some decisions look at every peer.
const PeerLimit = 2000
