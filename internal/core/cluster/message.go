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
// The methods, with the fields of their requests and then of their replies. ==> // Each method is listed with the fields of its request, and then those of its reply.
type Path uint32

func (p Path) upTo(levels int) Path { return p &^ (^Path(0) >> levels) }

func (p Path) commonPrefix(q Path) int { return bits.LeadingZeros32(uint32(p ^ q)) }

// A Method is what a request wants.
type Method uint8

// The methods, with the fields of their requests and then of their replies.
const (
	Ping    Method = iota
	Table          // Tree; Contacts
	Find           // Element; Contacts, Token
	Roster         // Element; Contacts, Members, Crowded
	Enrol          // Element, Token
	Ask            // Element, Words, Counted; Contacts, Rating, Port, Site, Items
	Methods        // the number of methods
)

// These are the most entries that one reply may hold.
const (
	MaxContacts = 32
	MaxClosest  = 8 // contacts, for Find and Roster
	MaxMembers  = 32
	MaxItems    = 16
)

// A Sender is what every message says of the node that sent it.
type Sender struct {
	Rank uint64
	// Founded orders sites by age, as Rank orders peers. If two sites turn out to be one, all
	// the peers of the younger move to the older.
	// none is empty ==> // no word may be empty
	Founded uint64
	Paths   [trees]Path
	Mates   uint8 // how many others it knows in its bottom cluster
	// Member says that it has joined, and answers requests.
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
	Nonce  uint64 // which the reply repeats
	From   Sender

	Tree    Tree
	Element Element
	Token   uint64
	Words   keyword.Words // none is empty
	// Counted marks the first requests of a search, which count towards popularity. If the later
	// ones counted too, rare content would seem popular, since its searches are the longest.
	Counted bool

	Contacts []Contact
	Members  []Contact // with their paths in the tree of distances
	Crowded  bool      // the roster has had to refuse members
	Rating   Rating
	Port     uint16 // where the sender serves Items
	Site     place.Place
	Items    []Item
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
	// Search is the one that a request serves, if any.
	Search SearchID
	Message
}

// Reset empties o.
func (o *Outbox) Reset() { o.Packets, o.Outcomes = o.Packets[:0], o.Outcomes[:0] }
