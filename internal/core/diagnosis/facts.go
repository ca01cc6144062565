// Package diagnosis judges a node's place in its network. It takes the facts that were gathered, and
// returns a report of what they show and what to change. The report claims no more than the facts prove.
package diagnosis

import (
	"net/netip"
	"time"

	"hither/internal/base/descriptors"
	"hither/internal/core/place"
)

// Facts are all that was learnt of one node.
type Facts struct {
	Daemon bool // The node is a running daemon, and was not started only to be examined.
	Home   Home
	Port   Port
	Host   Host
	Swarms Swarms
	Fleet  *Fleet // It is nil if the node has no fleet's key.
}

// Home is where the node believes it is.
type Home struct {
	Addr    netip.Addr // It is the address of the node's interface.
	Private bool       // Addr is not on the internet.
	Outside netip.Addr // It is the external address. It is invalid unless the node is known to be behind a NAT.

	Site    place.Place
	Source  string
	Guessed bool    // The place is only a guess, because no source knows it.
	Faults  []error // They come from the sources of places that failed.
	Sites   *Sites  // It is nil without a sites file.

	Imports bool // The node follows the import rule.
}

// Sites is what the sites file says of the node.
type Sites struct {
	Row        place.Place // It is the place in the row that holds the node's address, or zero if there is none.
	HasNetwork bool        // Some row names the network that the node believes it is in.
}

// Port is what is known of the port to which peers connect.
type Port struct {
	Addr netip.AddrPort
	// Denied is why the wanted port could not be opened, if that is known.
	Denied error
	// Required says that no other port will do.
	Required bool
	// Ephemeral says that the system picked the port in Addr.
	Ephemeral bool
	// These are the latest incoming connections from the node's own subnets, from other private
	// addresses, and from the internet.
	FromSubnet, FromPrivate, FromPublic Inbound
	Mapping                             Mapping
}

// An Inbound is an incoming connection. The zero Inbound means that there has been none.
type Inbound struct {
	From netip.Addr
	Ago  time.Duration
}

// A Mapping is what came of asking the router to forward the port.
type Mapping struct {
	Asked   bool
	By      string     // It names the protocol, if the router has agreed.
	Outside netip.Addr // It is the router's external address, if the router reveals it.
	Refusal error
}

// Host is what the system allows the node.
type Host struct {
	StateFault error // It says why the state folder cannot be written.
	FileLimit  descriptors.Limit
	MaxPeers   int // It is the limit for each torrent.
	// Torrents is how many run, and Busy how many of those have peers.
	Torrents, Busy int
}

// Swarms is what was found of the torrents that were looked at.
type Swarms struct {
	Torrents int
	Wanted   bool // One of the torrents is not complete here.
	WebSeeds bool // One of the torrents has web seeds.
	Known    int  // It counts all known peers. Only the nearest are in Peers.
	Peers    []Peer
	Trackers []Tracker
	DHT      *DHT // It is nil if the DHT was not asked.
}

// A Via is how a peer came to be known.
type Via string

// These are the ways to learn of a peer.
const (
	ByFlag      Via = "flag"
	ByLink      Via = "link"
	ByTracker   Via = "tracker"
	ByDHT       Via = "dht"
	ByDiscovery Via = "discovery"
	ByDaemon    Via = "daemon" // A running torrent knows it, in one of the other ways or by peer exchange.
)

// An Answer says how far an attempt to connect to a peer got.
type Answer string

// These are the answers, the best first.
const (
	Answers    Answer = "answers"    // The peer completed a handshake for a torrent.
	Accepts    Answer = "accepts"    // It accepted the connection, and we had no torrent to ask for.
	Declines   Answer = "declines"   // It accepted the connection, and did not complete a handshake.
	Refuses    Answer = "refuses"    // Nothing listens at its port.
	Silent     Answer = "silent"     // Nothing came back, or no route leads there.
	Unresolved Answer = "unresolved" // Its name has no address.
	Barred     Answer = "barred"     // Our own flags forbid the connection.
)

// A Contact is what a connection showed of a peer, or why there was none.
type Contact struct {
	Addr   netip.AddrPort // It is where the peer listens, if that is known.
	Answer Answer
	Err    error
	RTT    time.Duration // It is 0 if it was not measured.

	Client  string // It is unchecked text.
	Hither  bool
	Claim   place.Place // It is where the peer says it is.
	Imports bool        // The peer follows the import rule. This is known only if it has a Claim.
}

// A Peer is a contact, and where the node places it.
type Peer struct {
	Contact
	Name string // It is the HOST:PORT that the user gave, if any. A name may have many addresses, or none.
	Via  Via
	Site place.Place
	Tier place.Tier
	// SiteGuessed and ClaimGuessed say that a place is only named after a subnet or a cluster.
	SiteGuessed, ClaimGuessed bool
}

// A Tracker is the outcome of the latest announce to a tracker.
type Tracker struct {
	URL      string // It lacks the path, which may hold a passkey.
	Answered bool
	Peers    int
	Warning  string // It is the warning in the tracker's answer.
	Err      error
}

// DHT is what is known of the node's DHT.
type DHT struct {
	Nodes int
	Err   error // It says why a bootstrap node is of no use.
}
