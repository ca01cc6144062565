// Package bgp reads BGP-4 (RFC 4271), and writes the few messages that a speaker needs if it announces no routes.
// gobgp handles OPEN. UPDATE is read here, in place and without allocating, because a table has a million of them.
package bgp

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// A Type is a kind of message.
type Type uint8

// These are the types of message.
const (
	TypeOpen Type = 1 + iota
	TypeUpdate
	TypeNotification
	TypeKeepalive
	TypeRefresh
)

const (
	markerSize = 16
	// HeaderSize is the number of bytes before a message's body. The last of them is the message's type.
	HeaderSize = markerSize + 3
)

var marker = bytes.Repeat([]byte{0xff}, markerSize)

// lengths holds the shortest and longest length of each type of message. We offer extended messages, which apply
// to every type but OPEN and KEEPALIVE (RFC 8654).
var lengths = [...]struct{ least, most int }{
	TypeOpen:         {HeaderSize + 10, 4096},
	TypeUpdate:       {HeaderSize + 4, math.MaxUint16},
	TypeNotification: {HeaderSize + 2, math.MaxUint16},
	TypeKeepalive:    {HeaderSize, HeaderSize},
	TypeRefresh:      {HeaderSize, math.MaxUint16},
}

// A Reader splits a stream into messages.
type Reader struct {
	r   io.Reader
	buf [math.MaxUint16]byte
}

// NewReader returns a reader of r, which should be buffered.
func NewReader(r io.Reader) *Reader { return &Reader{r: r} }

// Next returns a message, whose body is valid until the next call. A stream that
// is not BGP gives a Fault.
func (r *Reader) Next() (kind Type, body []byte, err error) {
	header := r.buf[:HeaderSize]
	if _, err := io.ReadFull(r.r, header); err != nil {
		return 0, nil, err
	}
	length, kind := int(binary.BigEndian.Uint16(header[markerSize:])), Type(header[HeaderSize-1])
	switch {
	case !bytes.HasPrefix(header, marker):
		return 0, nil, Fault{Code: notSynchronized, Cause: "what it sends is not BGP"}
	case kind < TypeOpen || kind > TypeRefresh:
		return 0, nil, Fault{badType, string(header[HeaderSize-1:]), fmt.Sprint("a message has the unknown type ", kind)}
	case length < lengths[kind].least || length > lengths[kind].most:
		return 0, nil, Fault{badLength, string(header[markerSize : HeaderSize-1]), fmt.Sprintf("a message of type %d cannot be %d bytes long", kind, length)}
	}
	body = r.buf[HeaderSize:length]
	_, err = io.ReadFull(r.r, body)
	return kind, body, err
}

// Frame returns a whole message, by putting a header before body.
func Frame(kind Type, body []byte) []byte {
	message := binary.BigEndian.AppendUint16(bytes.Clone(marker), uint16(HeaderSize+len(body)))
	return append(append(message, byte(kind)), body...)
}

// A Code is the error code and subcode of a NOTIFICATION.
type Code [2]byte

// These are the codes that we send.
var (
	notSynchronized  = Code{1, 1}
	badLength        = Code{1, 2}
	badType          = Code{1, 3}
	badOpen          = Code{2, 0}
	badVersion       = Code{2, 1}
	badParameter     = Code{2, 4}
	noCommonFamily   = Code{2, 7}
	badAttributes    = Code{3, 1}
	badMultiprotocol = Code{3, 9}
	badPrefix        = Code{3, 10}
	HoldExpired      = Code{4, 0}
	OutOfTurn        = Code{5, 0}
	TooManyPrefixes  = Code{6, 1}
	Shutdown         = Code{6, 2}
)

// Notification returns the message that ends a session for this reason.
func (c Code) Notification() []byte { return Frame(TypeNotification, c[:]) }

// A Fault is a peer's mistake, which ends the session.
type Fault struct {
	Code  Code
	Data  string // Data is what the NOTIFICATION must carry for this code.
	Cause string
}

func (f Fault) Error() string { return f.Cause }

// Notification returns the message that tells the peer of it.
func (f Fault) Notification() []byte { return Frame(TypeNotification, append(f.Code[:], f.Data...)) }

// Reason describes the body of a NOTIFICATION.
func Reason(body []byte) string {
	c := Cursor{Rest: body}
	return gobgp.NewNotificationErrorCode(c.Uint8(), c.Uint8()).String()
}
