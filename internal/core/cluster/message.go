package cluster

import (
	"math/bits"
	"net/netip"

	"hither/internal/core/keyword"
	"hither/internal/core/place"
)

// A Tree is one of the two hierarchies.
type Tree uint8

// Distances groups peers by how near they are, and Trends by what they publish.
const (
	Distances Tree = iota
	Trends
	trees
)

// A Path leads from the top of a tree to a bottom cluster. Each bit, from the highest down,
// chooses one of two subclusters, so each prefix of a path is the ID of a cluster.
type Path uint32

func (p Path) upTo(levels int) Path { return p &^ (^Path(0) >> levels) }

func (p Path) commonPrefix(q Path) int { return bits.LeadingZeros32(uint32(p ^ q)) }

// A Method is what a request wants.
type Method uint8

// These are the methods.
const (
	Ping    Method = iota
	Table          // The request has Tree, and the reply Contacts.
	Find           // The request has Element, and the reply Contacts and Token.
	Roster         // The request has Element, and the reply Contacts, Members and RosterFull.
	Enrol          // The request has Element and Token.
	Ask            // The request has Element, Words and Counted, and the reply Contacts, Rating, Port, Site and Items.
	Methods        // This is the number of methods.
)

// These are the most entries that one reply may hold.
const (
	MaxContacts = 32
	MaxClosest  = 8 // It limits the contacts in a reply to Find or Roster.
	MaxMembers  = 32
	MaxItems    = 16
)

// A Sender is what every message says of the node that sent it.
type Sender struct {
	Rank uint64
	// Founded orders sites by age, as Rank orders peers. If two sites turn out to be one, all
	// the peers of the younger move to the older.
	Founded uint64
	Paths   [trees]Path
	Mates   uint8 // It counts the other peers that the node knows in its bottom cluster.
	// Member says that the node has joined, and answers requests.
	Member bool
}

// A Contact is a peer as another names it.
type Contact struct {
	Addr netip.AddrPort
	Path Path
}

// A Message is a request or its reply. Its Method says which fields it uses.
type Message struct {
	Method Method
	Reply  bool
	Nonce  uint64 // The reply repeats the request's nonce.
	From   Sender

	Tree    Tree
	Element Element
	Token   uint64
	Words   keyword.Words // No word may be empty.
	// Counted marks the first requests of a search, which count towards popularity. If the later
	// ones counted too, rare content would seem popular, since its searches are the longest.
	Counted bool

	Contacts   []Contact
	Members    []Contact // Their paths are in the tree of distances.
	RosterFull bool      // The roster has had to refuse members.
	Rating     Popularity
	Port       uint16 // It is where the sender serves Items.
	Site       place.Place
	Items      []Item
}

// An Outbox holds what a node has to send and to report. The caller deals with both
// after each call, and then calls Reset.
type Outbox struct {
	Packets  []Packet
	Outcomes []Outcome
}

// A Packet is a message to send.
type Packet struct {
	To netip.AddrPort
	// Search is the search that a request serves, if any.
	Search SearchID
	Message
}

// Reset empties o.
func (o *Outbox) Reset() { o.Packets, o.Outcomes = o.Packets[:0], o.Outcomes[:0] }
