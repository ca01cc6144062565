// Package fleetmsg is the wire format of what the members of a fleet say to each other, before it
// is encrypted. docs/design/fleet.md describes it.
package fleetmsg

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"hither/internal/core/meeting"
	"hither/internal/core/place"
)

// ErrMalformed is the error of every parser here.
var ErrMalformed = errors.New("a member sent a malformed message")

// AppendMember appends a member's ID, address and place. The address may be invalid.
func AppendMember(b []byte, m meeting.Member) []byte {
	return appendPlace(appendAddr(append(b, m.ID[:]...), m.Addr), m.Place)
}

// ParseMember reads what AppendMember wrote. Later versions may add to it, so what follows is ignored.
func ParseMember(b []byte) (meeting.Member, error) {
	r := reader{rest: b}
	m := r.member()
	return m, r.err
}

func appendAddr(b []byte, a netip.AddrPort) []byte {
	return binary.BigEndian.AppendUint16(appendShort(b, a.Addr().AsSlice()), a.Port())
}

func appendPlace(b []byte, p place.Place) []byte { return appendShort(b, []byte(p.String())) }

// appendShort appends at most 255 bytes, after their number.
func appendShort(b, value []byte) []byte { return append(append(b, byte(len(value))), value...) }

// A reader takes fields from the front of a message. After an error it gives zeros.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail() { r.rest, r.err = nil, ErrMalformed }

func (r *reader) bytes(n int) []byte {
	if n > len(r.rest) {
		r.fail()
		return make([]byte, n)
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) byte() byte    { return r.bytes(1)[0] }
func (r *reader) short() []byte { return r.bytes(int(r.byte())) }
func (r *reader) id() [20]byte  { return [20]byte(r.bytes(20)) }

func (r *reader) uvarint() uint64 {
	value, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return value
}

func (r *reader) addr() netip.AddrPort {
	raw := r.short()
	ip, ok := netip.AddrFromSlice(raw)
	if !ok && len(raw) > 0 {
		r.fail()
	}
	return netip.AddrPortFrom(ip.Unmap(), binary.BigEndian.Uint16(r.bytes(2)))
}

// place gives the unknown place for a name that it cannot read, since a member is of use without one.
func (r *reader) place() place.Place {
	p, err := place.Parse(string(r.short()))
	if err != nil {
		return place.Place{}
	}
	return p
}

func (r *reader) member() meeting.Member {
	return meeting.Member{ID: r.id(), Addr: r.addr(), Place: r.place()}
}
