package peer

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

// MaxMessage is the longest message accepted. It holds the bitfield of the
// largest torrent, and any block that clients ask for.
const MaxMessage = 1 << 20

// A Type is a message's first byte.
type Type int

// These are the types of message. A keep-alive has no first byte.
const (
	KeepAlive     Type = -1
	Choke         Type = 0
	Unchoke       Type = 1
	Interested    Type = 2
	NotInterested Type = 3
	Have          Type = 4
	Bitfield      Type = 5
	Request       Type = 6
	Piece         Type = 7
	Cancel        Type = 8
	// Port carries the port of the sender's DHT node.
	Port        Type = 9
	HaveAll     Type = 14
	HaveNone    Type = 15
	Reject      Type = 16
	AllowedFast Type = 17
	Extended    Type = 20
	HashRequest Type = 21
	Hashes      Type = 22
	HashReject  Type = 23
)

// shape returns how many 32-bit fields follow the type, and whether a payload
// may follow those. An unknown type is all payload.
func (t Type) shape() (fields int, payload bool) {
	switch t {
	case Choke, Unchoke, Interested, NotInterested, HaveAll, HaveNone:
		return 0, false
	case Have, AllowedFast:
		return 1, false
	case Piece:
		return 2, true
	case Request, Cancel, Reject:
		return 3, false
	}
	return 0, true
}

// A Message is one message after the handshake. Its type says which fields it uses.
type Message struct {
	Type                 Type
	Index, Begin, Length uint32
	Payload              []byte
}

// Parse reads the message at the start of b, and returns its size on the wire.
// If that is more than len(b), the message is not whole yet and m is not set.
// The payload points into b.
func Parse(b []byte) (m Message, size int, err error) {
	if len(b) < 4 {
		return m, 4, nil
	}
	length := binary.BigEndian.Uint32(b)
	if length > MaxMessage {
		return m, 0, fmt.Errorf("a message of %d bytes is over the limit of %d", length, MaxMessage)
	}
	size = 4 + int(length)
	if size > len(b) {
		return m, size, nil
	}
	if length == 0 {
		return Message{Type: KeepAlive}, size, nil
	}
	m.Type = Type(b[4])
	body := b[5:size]
	fields, payload := m.Type.shape()
	if len(body) < 4*fields || !payload && len(body) > 4*fields {
		return Message{}, 0, fmt.Errorf("a message of type %d cannot be %d bytes long", m.Type, length)
	}
	var values [3]uint32
	for i := range fields {
		values[i] = binary.BigEndian.Uint32(body[4*i:])
	}
	m.Index, m.Begin, m.Length = values[0], values[1], values[2]
	if len(body) > 4*fields {
		m.Payload = body[4*fields:]
	}
	return m, size, nil
}

// Append appends the wire form of m.
func (m Message) Append(dst []byte) []byte { return append(m.AppendHeader(dst), m.Payload...) }

// AppendHeader appends all of m except its payload, for a caller that sends the payload
// without copying it.
func (m Message) AppendHeader(dst []byte) []byte {
	if m.Type == KeepAlive {
		return append(dst, 0, 0, 0, 0)
	}
	fields, _ := m.Type.shape()
	dst = binary.BigEndian.AppendUint32(dst, uint32(1+4*fields+len(m.Payload)))
	dst = append(dst, byte(m.Type))
	values := [3]uint32{m.Index, m.Begin, m.Length}
	for _, v := range values[:fields] {
		dst = binary.BigEndian.AppendUint32(dst, v)
	}
	return dst
}

// PackBitfield returns the payload of a Bitfield for n pieces. Piece i is bit
// i%64 of words[i/64].
func PackBitfield(words []uint64, n int) []byte {
	b := make([]byte, 0, 8*len(words))
	for _, w := range words {
		b = binary.BigEndian.AppendUint64(b, bits.Reverse64(w))
	}
	return b[:(n+7)/8]
}

// UnpackBitfield is the inverse of PackBitfield.
func UnpackBitfield(b []byte) []uint64 {
	words := make([]uint64, (len(b)+7)/8)
	for i, octet := range b {
		words[i/8] |= uint64(bits.Reverse8(octet)) << (8 * (i % 8))
	}
	return words
}
