package meeting

import (
	"net/netip"

	"hither/internal/core/place"
)

// An ID names one run of one member's process. It is random.
type ID = [20]byte

// A Key is the ID of some content.
type Key = [20]byte

// A Member is a host that holds the fleet's key.
type Member struct {
	ID    ID
	Addr  netip.AddrPort // It is where the member listens, for TCP and UDP.
	Place place.Place    // It is empty if the member could only guess.
}

// A Kind is a type of [Message].
type Kind uint8

// An Ask is replied to with an Answer, and an Update with an Ack.
const (
	// Ask registers the sender for a key, and asks who else has registered.
	Ask Kind = iota + 1
	Answer
	// Update lists keys that the sender holds, and keys that it has no more to do with.
	Update
	Ack
)

// Levels is a set of the levels at which members meet.
type Levels uint8

// These are the levels.
const (
	SiteLevel Levels = 1 << iota
	FleetLevel
)

// MaxUpdate is the most keys in one Update. So many fit in a datagram beside the longest place.
const MaxUpdate = 44

// A Message is one datagram. Each kind uses only the fields that name it.
type Message struct {
	Kind Kind
	// Seq numbers one member's requests in the order in which it made them. A reply repeats it.
	Seq  uint64
	From Member // Ask, Update
	Key  Key    // Ask, Answer

	Levels Levels // Ask: the levels at which the key hashes to the receiver.
	Holder bool   // Ask: the sender also holds the key, so its entry outlasts the search.

	Members []Member // Answer
	// Proceed, in an Answer, tells the asker that it is one of those who speak for its site at the fleet's level.
	Proceed bool
	// An Answer that is too long for a datagram is cut into parts, which are numbered from 0 to LastPart.
	Part, LastPart uint8

	Held, Gone []Key // Update
}

// An Action is a [Send] or a [Found].
type Action interface{ action() }

// Send asks for a datagram to be sent.
type Send struct {
	To      netip.AddrPort
	Message Message
}

// Found reports other members that pull or hold a key.
type Found struct {
	Key     Key
	Members []Member // They are new since the search began, or since it was asked for more.
	// Settled is set once it is no use to wait for more before starting. It then stays set.
	Settled bool
}

func (Send) action()  {}
func (Found) action() {}
