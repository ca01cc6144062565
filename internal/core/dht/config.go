package dht

import (
	"net/netip"
	"time"

	"hither/internal/core/place"
)

// mainlineK is the bucket size of BEP 5.
const mainlineK = 8

// A Policy is how a node behaves.
type Policy struct {
	// K is the number of nodes in a bucket or a reply, and of nodes that store each item.
	K int
	// Alpha is how many queries of one lookup are in flight at once.
	Alpha int
	// Stale is how long a contact may be silent before the node checks that it is still there.
	Stale time.Duration
	// Republish is how often the node stores what it provides again.
	Republish time.Duration

	// Cluster and Vivaldi choose the metrics that make up the cost of asking another node.
	// Cluster counts its tier, and Vivaldi its round trip.
	Cluster, Vivaldi bool
	// Neighbours turns on proximity neighbour selection: in a full bucket, a cheaper contact replaces a
	// costlier one.
	Neighbours bool
	// Detour tunes proximity route selection. It is how many bits of XOR distance a lookup
	// gives up in order to ask a node that is one tier nearer. At 0 a lookup asks the closest
	// node first, and at +Inf the cheapest of the K closest.
	Detour float64

	// Local makes the node join the DHT of its own network.
	Local bool
	// Keywords makes the node join the DHT of all Hither nodes, which holds the keyword index.
	Keywords bool
	// Enough is how many providers end a search before it widens its scope. One of them must be a seed.
	Enough int
	// ReadOnly makes the node answer no queries (BEP 43).
	ReadOnly bool
}

// Defaults returns the policy that Hither ships with.
func Defaults() Policy {
	return Policy{
		K: mainlineK, Alpha: 3, Stale: 15 * time.Minute, Republish: 15 * time.Minute,
		Cluster: true, Vivaldi: true, Neighbours: true, Detour: 2,
		Local: true, Keywords: true, Enough: 4,
	}
}

// Plain returns p without any preference for near nodes.
func (p Policy) Plain() Policy {
	p.Cluster, p.Vivaldi, p.Neighbours, p.Detour, p.Local = false, false, false, 0, false
	return p
}

// extended reports whether the node sends anything that a stock node would not.
func (p *Policy) extended() bool { return p.Vivaldi || p.Local || p.Keywords }

// A Position is where an address is according to this host's own sources.
type Position struct {
	Site place.Place
	Geo  place.Geo
	Tier place.Tier
	// Unplaced says that no source shows the address to be outside the network that it claims.
	Unplaced bool
}

// A Locator tells where addresses are. It must answer without waiting.
type Locator interface {
	// Locate returns the position of addr. The claim is what the host says of its own place,
	// and is often zero. Locate may use only as much of the claim as it can confirm.
	Locate(addr netip.Addr, claim place.Place) Position
}

// Home is where the node itself is.
type Home struct {
	// Site is zero if no place is known. The node then joins no local DHT.
	Site place.Place
	// Addrs are the node's IPv4 and IPv6 addresses as others see them, where those are known.
	Addrs [families]netip.Addr
}

// Config describes a node.
type Config struct {
	Policy
	Home    Home
	Locator Locator
	// Speaks says whether the node's socket can send over IPv4, and whether over IPv6.
	Speaks [families]bool
	// ID is the ID of an earlier run, or zero for a new one. BEP 42 may change its first bits.
	ID ID
	// Out collects what the node sends and finds. Nodes that take turns may share one.
	Out *Outbox
}
