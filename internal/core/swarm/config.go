package swarm

import (
	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
)

// Config says who we are and how we behave.
type Config struct {
	Self  protocol.ID
	Place place.Place
	Policy
	// Blob is nil for a torrent. Otherwise the swarm is the cold pull of the blob with this ID: all
	// its peers are members of our fleet, and the pieces are fetched roughly in order.
	Blob *[20]byte
	// Quota is the total of uploaded bytes at which a complete swarm stops seeding, or 0 for no limit.
	Quota int64
}

// Policy is the part of a Config that a user may change.
type Policy struct {
	// BiasedNeighbours fills most of the neighbour set with the cheapest peers.
	BiasedNeighbours bool
	// BiasedUnchoking gives optimistic slots to the cheapest peers.
	BiasedUnchoking bool
	// Imports makes the swarm follow the import rule.
	Imports bool

	// MaxSlowdown is how many times slower than far peers the nearer ones may be before we go around them.
	// At 0 we go around only those that send nothing.
	MaxSlowdown float64

	// Neighbours is how many connections to seek.
	Neighbours int
	// MaxPeers is how many connections to hold at most. It must not exceed links.PeerLimit.
	MaxPeers int
	// Slots is the usual number of upload slots, the optimistic one included.
	Slots int
	// MaxSlots is what that number may grow to on a fast uplink.
	MaxSlots int

	// UploadLimit and DownloadLimit are in bytes of payload a second, where 0 means no limit.
	UploadLimit   int64
	DownloadLimit int64
}

// Defaults returns the policy that the product uses unless the user changes it.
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

// coldPullNeighbours lets every member of a few small zones hear the claims of all the others,
// since they share one line at the origin.
const coldPullNeighbours = 64

// forColdPull returns the policy for a blob. The origin is nearly always the fastest source, so
// speed is no reason to go around a member. Only a member that sends nothing is gone around.
func (p Policy) forColdPull() Policy {
	p.MaxSlowdown, p.Neighbours = 0, min(coldPullNeighbours, p.MaxPeers)
	return p
}
