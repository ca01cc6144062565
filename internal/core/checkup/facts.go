// Package checkup judges how a node stands in its network. Facts go in, and a report comes
// out that says no more than they show, and what to change.
package checkup

import (
	"net/netip"
	"time"

	"hither/internal/base/descriptors"
	"hither/internal/core/place"
)

// Facts are all that was learnt of one node.
type Facts struct {
	Daemon bool // the node is a daemon, and not one that was started to be examined
	Home   Home
	Port   Port
	Host   Host
	Swarms Swarms
}

// Home is where the node believes it is.
type Home struct {
	Addr    netip.Addr // of its interface
	Private bool       // Addr is not on the internet
	Outside netip.Addr // by which others see it; invalid unless a NAT is known to hide it

	Site    place.Place
	Source  string
	Guessed bool    // the source only stands in for one that knows
	Faults  []error // of the sources that failed
	Sites   *Sites  // nil without a sites file

	Imports bool // it follows the import rule
}

// Sites is what the sites file says of the node.
type Sites struct {
	Row        place.Place // zero if none holds its address
	HasNetwork bool        // some row names the network that it believes it is in
}

// Port is what is known of the port that peers call.
type Port struct {
	Addr netip.AddrPort
	// Denied is why the port that was wanted could not be opened, if that is known. Insisted
	// says that no other will do, and Drawn that the system picked the one in Addr.
	Denied          error
	Insisted, Drawn bool

	// The latest connections that came in: from the node's own subnets, from other
	// private addresses, and from the internet.
	FromSubnet, FromPrivate, FromPublic Call
	Mapping                             Mapping
}

// A Call is a connection that came in. The zero Call is none.
type Call struct {
	From netip.Addr
	Ago  time.Duration
}

// A Mapping is what came of asking the router to forward the port.
type Mapping struct {
	Asked   bool
	By      string     // the protocol, if the router has agreed
	Outside netip.Addr // the router's own, if it tells
	Refusal error
}

// Host is what the system allows the node.
type Host struct {
	StateFault error // why the state folder cannot be written
	FileLimit  descriptors.Limit
	MaxPeers   int // of each torrent
	// Torrents is how many run, and Busy how many of those have peers.
	Torrents, Busy int
}

// Swarms is what was found of the torrents that were looked at.
type Swarms struct {
	Torrents int
	Wanted   bool // one of them is not whole here
	WebSeeds bool // one of them has some
	Known    int  // peers, of which only the nearest are in Peers
	Peers    []Peer
	Trackers []Tracker
	DHT      *DHT // nil if it was not asked
}

// A Lead is how a peer came to be known.
type Lead string

// The leads.
const (
	Named       Lead = "flag"
	ByLink      Lead = "link"
	ByTracker   Lead = "tracker"
	ByDHT       Lead = "dht"
	ByDiscovery Lead = "discovery"
	ByDaemon    Lead = "daemon" // a running torrent knows it, from any of the others or by peer exchange
)

// An Answer is how far a call to a peer came.
type Answer string

// The answers, from the best.
const (
	Answers    Answer = "answers"    // it shook hands for a torrent
	Accepts    Answer = "accepts"    // it took the connection, and there was no torrent to ask for
	Declines   Answer = "declines"   // it took the connection, and did not shake hands
	Refuses    Answer = "refuses"    // nothing listens at its port
	Silent     Answer = "silent"     // nothing came back, or no route leads there
	Unresolved Answer = "unresolved" // its name gave no address
	Barred     Answer = "barred"     // our own flags keep us from calling it
)

// A Contact is what a connection showed of a peer, or why there was none.
type Contact struct {
	Addr   netip.AddrPort // where it listens, if that is known
	Answer Answer
	Err    error
	RTT    time.Duration // 0 if not measured

	Client  string // unchecked text
	Hither  bool
	Claim   place.Place // where it says it is
	Imports bool        // it follows the import rule; known only with a Claim
}

// A Peer is a contact, and where the node places it.
type Peer struct {
	Contact
	Name string // HOST:PORT, if it was given so; a name may have many addresses, or none
	Lead Lead
	Site place.Place
	Tier place.Tier
	// SiteGuessed and ClaimGuessed say that a place is only named after a subnet or a cluster.
	SiteGuessed, ClaimGuessed bool
}

// A Tracker is the latest news of one.
type Tracker struct {
	URL      string // without its path, which may hold a passkey
	Answered bool
	Peers    int
	Warning  string // what it added to its answer
	Err      error
}

// DHT is the node's part in it.
type DHT struct {
	Nodes int
	Err   error // why a bootstrap node is of no use
}
