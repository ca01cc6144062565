// Package cachemsg is what peers, relays and indexes send each other for the proactive
// cache. A letter travels in a DHT query that gets no reply. docs/design/cache.md has the layout.
//
// Each kind has one size, so that its length reveals nothing. No letter causes a longer one.
package cachemsg

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"

	"hither/internal/core/cache"
	"hither/internal/core/place"
)

var be = binary.BigEndian

// A Kind is what a letter is for.
type Kind uint8

// These are the kinds.
const (
	// Hello asks a peer or a tracker for its Card, which has its public key and a cookie.
	Hello Kind = iota + 1
	Card
	// Forward asks a relay to Deliver a sealed report to an index, whose sealed Answer
	// comes back the same way.
	Forward
	Deliver
	Answer
	// Gossip passes hints to a mate.
	Gossip
	kinds
)

const (
	// MaxHints is how many hints a letter holds.
	MaxHints = 8

	headerSize = 1 + 8
	hintSize   = len(cache.Hash{}) + 2
	hintsSize  = 1 + MaxHints*hintSize
	// criticalityScale is the criticality 1 on the wire. It is a power of two, so that an eighth is
	// exact.
	criticalityScale = 1 << 15
)

// A Hello is larger than a Card together with the largest DHT frame, so that one with a forged source
// amplifies nothing.
var sizes = [kinds]int{
	Hello: 160, Card: headerSize + len(Cookie{}) + len(Key{}) + 1,
	Forward: 224, Deliver: 224, Answer: headerSize + sealedReplySize,
	Gossip: headerSize + len(Cookie{}) + hintsSize,
}

// A Cookie proves that the sender of a letter receives what is sent to its address.
type Cookie [8]byte

// A Key is an index's public key, for X25519.
type Key [32]byte

// A Letter has the fields that its Kind uses.
type Letter struct {
	Kind Kind
	// ID is random. A Card or an Answer repeats the ID of the letter that it answers.
	ID uint64
	// Cookie is given in a Card, and shown in a Forward, a Deliver or a Gossip.
	Cookie Cookie
	// Key is the key of a Card's sender, or the key that a Forward's report is sealed to.
	Key     Key
	Relays  bool           // In a Card, it says that the sender relays reports.
	Index   netip.AddrPort // In a Forward, it is where the report must go.
	Network string         // In a Deliver, it is the network that the sender claims.
	Report  SealedReport   // It is set in a Forward and a Deliver.
	Reply   SealedReply    // It is set in an Answer.
	Hints   []cache.Hint   // They are set in a Gossip.
}

// Encode returns the wire form of l.
func (l *Letter) Encode() string {
	b := be.AppendUint64(append(make([]byte, 0, sizes[l.Kind]), byte(l.Kind)), l.ID)
	if l.Kind != Hello && l.Kind != Answer {
		b = append(b, l.Cookie[:]...)
	}
	switch l.Kind {
	case Card:
		b = append(append(b, l.Key[:]...), flag(l.Relays))
	case Forward:
		ip := l.Index.Addr().As16()
		b = append(append(b, l.Report[:]...), l.Key[:]...)
		b = be.AppendUint16(append(b, ip[:]...), l.Index.Port())
	case Deliver:
		network := l.Network[:min(len(l.Network), place.MaxName)]
		b = append(append(append(b, l.Report[:]...), byte(len(network))), network...)
	case Answer:
		b = append(b, l.Reply[:]...)
	case Gossip:
		b = appendHints(b, l.Hints)
	default:
	}
	return string(b[:sizes[l.Kind]])
}

var (
	errKind    = errors.New("the letter is of no known kind and size")
	errNetwork = errors.New("the letter names no network")
)

// A cursor reads from bytes whose length has already been checked.
type cursor []byte

func (c *cursor) take(n int) []byte {
	b := (*c)[:n]
	*c = (*c)[n:]
	return b
}

// Parse reads a letter.
func Parse(body string) (l Letter, err error) {
	if body == "" || Kind(body[0]) >= kinds || len(body) != sizes[body[0]] {
		return Letter{}, errKind
	}
	c := cursor(body[1:])
	l.Kind, l.ID = Kind(body[0]), be.Uint64(c.take(8))
	if l.Kind != Hello && l.Kind != Answer {
		l.Cookie = Cookie(c.take(len(l.Cookie)))
	}
	switch l.Kind {
	case Card:
		l.Key, l.Relays = Key(c.take(len(l.Key))), c.take(1)[0] != 0
	case Forward:
		l.Report, l.Key = SealedReport(c.take(len(l.Report))), Key(c.take(len(l.Key)))
		l.Index = netip.AddrPortFrom(netip.AddrFrom16([16]byte(c.take(16))).Unmap(), be.Uint16(c.take(2)))
	case Deliver:
		l.Report = SealedReport(c.take(len(l.Report)))
		at, err := place.Parse(string(c.take(min(int(c.take(1)[0]), place.MaxName))))
		l.Network = at.Network
		if err != nil {
			return Letter{}, errNetwork
		}
	case Answer:
		l.Reply = SealedReply(c)
	case Gossip:
		l.Hints = c.hints()
	default:
	}
	return l, nil
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func appendCriticality(b []byte, c cache.Criticality) []byte {
	return be.AppendUint16(b, uint16(math.Round(float64(c)*criticalityScale)))
}

func (c *cursor) criticality() cache.Criticality {
	return cache.Criticality(min(be.Uint16(c.take(2)), criticalityScale)) / criticalityScale
}

// appendHints appends hintsSize bytes.
func appendHints(b []byte, hints []cache.Hint) []byte {
	hints = hints[:min(len(hints), MaxHints)]
	b = append(b, byte(len(hints)))
	for _, h := range hints {
		b = appendCriticality(append(b, h.Hash[:]...), h.Criticality)
	}
	return append(b, make([]byte, (MaxHints-len(hints))*hintSize)...)
}

func (c *cursor) hints() (hints []cache.Hint) {
	for range min(c.take(1)[0], MaxHints) {
		hints = append(hints, cache.Hint{Hash: cache.Hash(c.take(len(cache.Hash{}))), Criticality: c.criticality()})
	}
	return hints
}
