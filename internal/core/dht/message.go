package dht

import (
	"net/netip"

	"hither/internal/core/place"
	"hither/internal/core/vivaldi"
)

// MaxPacket is the size in bytes of the largest packet that BEP 32 lets a node send.
const MaxPacket = 1024

// A Kind says whether a message is a query, a reply or an error.
type Kind uint8

// These are the three kinds of KRPC message.
const (
	Query Kind = iota
	Reply
	Failure
)

// A Method is what a query asks.
type Method uint8

// The last three methods are Hither's own, and the others are those of BEP 5.
const (
	Unknown Method = iota
	Ping
	FindNode
	GetPeers
	AnnouncePeer
	GetNames
	PutName
	Notify // It carries a message of the proactive cache, and gets no reply.
)

// A Fault is why a query failed. The values are those of BEP 5.
type Fault int

// These are the errors that we send.
const (
	Refused       Fault = 201
	BadArgument   Fault = 203 // An expired token is one cause.
	UnknownMethod Fault = 204
)

// An Opaque is a transaction ID or a token: a few bytes that mean something only to the node
// that made them. It holds them inline, so that a message needs no allocation.
type Opaque struct {
	size uint8
	data [MaxOpaque]byte
}

// MaxOpaque is twice the size of the longest tokens in common use.
const MaxOpaque = 47

// OpaqueOf returns b as an Opaque, or an empty one if b is too long.
func OpaqueOf(b []byte) (o Opaque) {
	if len(b) <= MaxOpaque {
		o.size = uint8(copy(o.data[:], b))
	}
	return o
}

// Bytes returns the content.
func (o *Opaque) Bytes() []byte { return o.data[:o.size] }

// A Realm names a DHT. All of them share one socket.
type Realm uint64

const (
	// Mainline is the DHT of all BitTorrent clients.
	Mainline Realm = 0
	// Everyone is the DHT of all Hither nodes. It holds the keyword index, which stock nodes cannot
	// store.
	Everyone Realm = 1
)

// RealmOf returns the realm of a network's own DHT.
func RealmOf(network string) Realm {
	id := hashOf(network)
	return max(Realm(be.Uint64(id[:])), Everyone+1)
}

// A Contact is how to reach a node.
type Contact struct {
	ID    ID
	Addr  netip.AddrPort
	Coord vivaldi.Coordinate
}

// A Provider is a peer that has some content, or wants it.
type Provider struct {
	Addr netip.AddrPort
	// Tier is how near the provider is to the asker, going by the places that both claim. Only
	// a network's own DHT gives it.
	Tier place.Tier
}

// An Item is content that can be found by its name.
type Item struct {
	Hash       ID
	Name       string // It comes from a stranger, so it must be escaped before it is shown.
	Size       int64
	Publishers int
}

// A Message is a query or its answer. Kind and Method say which fields it uses.
type Message struct {
	Kind        Kind
	Method      Method // It is set only in a query.
	Transaction Opaque
	Sender      ID
	Fault       Fault // It is set in an error, and in a query whose arguments could not be parsed.

	Target ID
	// Want says in which IP versions a query wants nodes. With neither, it wants the version
	// in which it was sent. In a reply, Want says which versions are returned.
	Want     [families]bool
	ReadOnly bool   // The sender answers no queries (BEP 43).
	Seed     bool   // The sender is a seed, and so wants no seeds.
	Port     uint16 // It is a provider's port, or 0 for the port that the query came from.
	Token    Opaque

	Nodes     []Contact
	Providers []Provider
	SeenAs    netip.AddrPort // It is where the query came from.

	// Hither says that the sender is a Hither node, and that the fields below may be set. Stock
	// nodes ignore all of them.
	Hither bool
	Realm  Realm // It is the DHT that the message belongs to.
	Home   Realm // It is the DHT of the sender's network, if the sender is a member of it.
	Coord  vivaldi.Coordinate
	Site   place.Place // It is the sender's place, which it tells only in its own network's DHT.
	Seeds  int         // It counts the seeds among the providers that the sender stores.

	Words string // A name must have all of these to match.
	Skip  int    // It is how many of the first matching names to leave out.
	Total int    // It is how many names match.
	Items []Item

	Body string // It is the content of a notification.
}

// Reset empties m, and keeps its memory.
func (m *Message) Reset() {
	*m = Message{Nodes: m.Nodes[:0], Providers: m.Providers[:0], Items: m.Items[:0]}
}

// These are the most bytes that the parts of a reply take on the wire.
const (
	frameSize = 224 // It does not include the transaction ID.
	itemSize  = 60  // It does not include the name.
)

var (
	nodeSize     = [...]int{ipv4: 26 + 9, ipv6: 38 + 9}
	providerSize = [...]int{ipv4: 8 + 1, ipv6: 21 + 1}
)

// room returns how many bytes a reply has left after its nodes.
func (m *Message) room() int {
	room := MaxPacket - frameSize - len(m.Transaction.Bytes())
	for i := range m.Nodes[:min(len(m.Nodes), 2*mainlineK)] { // Only simulations have a larger K, and they have no packet limit.
		room -= nodeSize[familyOf(m.Nodes[i].Addr.Addr())]
	}
	return room
}
