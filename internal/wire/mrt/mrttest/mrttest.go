// Package mrttest writes MRT records and BGP updates for tests. It shares no code
// with the readers.
package mrttest

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// A Path is one route to a prefix.
type Path struct {
	Peer uint8  // Peer n is at 192.0.2.n.
	ID   uint32 // If any path of a record has an ID, the record uses add-path.
	AS   string // AS is the path as bgpdump prints it: "(7 8) 1 2 {3,4}".

	Pref, MED   uint32 // Each is left out if it is zero.
	Communities []uint32
}

// Peers is the number of peers in the record that Index returns.
const Peers = 64

func u16(n int) []byte    { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
func u32(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }

func block(parts ...[]byte) []byte {
	all := slices.Concat(parts...)
	return append(u16(len(all)), all...)
}

func peerAddr(n uint8) []byte { return []byte{192, 0, 2, n} }

func attr(flags, kind byte, value []byte) []byte {
	return append([]byte{flags | 0x10, kind}, block(value)...)
}

// Record returns a record of any type.
func Record(kind, subtype int, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(u32(1_700_000_000), u16(kind), u16(subtype), u32(uint32(len(body))), body)
}

func (p Path) segments(asSize int) (all []byte) {
	for rest := p.AS; rest != ""; rest = strings.TrimSpace(rest) {
		kind, end := byte(2), strings.IndexAny(rest+"{", "{(")
		if end == 0 {
			kind, end = map[byte]byte{'{': 1, '(': 3}[rest[0]], strings.IndexAny(rest, "})")+1
		}
		members := strings.FieldsFunc(rest[:end], func(r rune) bool { return r < '0' || r > '9' })
		all, rest = append(all, kind, byte(len(members))), rest[end:]
		for _, member := range members {
			n, _ := strconv.ParseUint(member, 10, 32)
			all = append(all, u32(uint32(n))[4-asSize:]...)
		}
	}
	return all
}

func (p Path) attrs(asSize int) []byte {
	all := slices.Concat(attr(0x40, 1, []byte{0}), attr(0x40, 2, p.segments(asSize)), attr(0x40, 3, peerAddr(p.Peer)))
	if p.MED != 0 {
		all = append(all, attr(0x80, 4, u32(p.MED))...)
	}
	if p.Pref != 0 {
		all = append(all, attr(0x40, 5, u32(p.Pref))...)
	}
	if len(p.Communities) > 0 {
		tags, _ := binary.Append(nil, binary.BigEndian, p.Communities)
		all = append(all, attr(0xc0, 8, tags)...)
	}
	return all
}

// encode returns the address family of a prefix, and its form in BGP.
func encode(prefix string, id uint32) (afi int, nlri []byte) {
	p := netip.MustParsePrefix(prefix)
	if id != 0 {
		nlri = u32(id)
	}
	nlri = append(append(nlri, byte(p.Bits())), p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
	if p.Addr().Is4() {
		return 1, nlri
	}
	return 2, nlri
}

// Index returns the record that starts a TABLE_DUMP_V2.
func Index() []byte {
	peers := u16(Peers)
	for n := range uint8(Peers) {
		peers = slices.Concat(peers, []byte{2}, peerAddr(n), peerAddr(n), u32(64500))
	}
	return Record(13, 1, peerAddr(255), block(), peers)
}

// RIB returns the TABLE_DUMP_V2 record of a prefix.
func RIB(prefix string, paths ...Path) []byte {
	afi, nlri := encode(prefix, 0)
	subtype, entries := 2*afi, u16(len(paths))
	addPath := slices.ContainsFunc(paths, func(p Path) bool { return p.ID != 0 })
	if addPath {
		subtype += 6
	}
	for _, p := range paths {
		entries = slices.Concat(entries, u16(int(p.Peer)), u32(0))
		if addPath {
			entries = append(entries, u32(p.ID)...)
		}
		entries = append(entries, block(p.attrs(4))...)
	}
	return Record(13, subtype, u32(0), nlri, entries)
}

// Entry returns a TABLE_DUMP record of an IPv4 prefix.
func Entry(sequence int, prefix string, p Path) []byte {
	to := netip.MustParsePrefix(prefix)
	return Record(12, 1, u16(0), u16(sequence), to.Addr().AsSlice(), []byte{byte(to.Bits()), 1}, u32(0), peerAddr(p.Peer), u16(64500), block(p.attrs(2)))
}

func update(withdrawn, attrs, announced []byte) []byte {
	body := slices.Concat(block(withdrawn), block(attrs), announced)
	return slices.Concat(slices.Repeat([]byte{0xff}, 16), u16(19+len(body)), []byte{2}, body)
}

// Announce returns an UPDATE message, with four-byte AS numbers.
func Announce(prefix string, p Path) []byte {
	afi, nlri := encode(prefix, p.ID)
	if afi == 1 {
		return update(nil, p.attrs(4), nlri)
	}
	nextHop := netip.MustParseAddr("2001:db8::1").AsSlice()
	return update(nil, append(p.attrs(4), attr(0x80, 14, slices.Concat(u16(afi), []byte{1, 16}, nextHop, []byte{0}, nlri))...), nil)
}

// Withdraw returns an UPDATE message.
func Withdraw(prefix string, id uint32) []byte {
	afi, nlri := encode(prefix, id)
	if afi == 1 {
		return update(nlri, nil, nil)
	}
	return update(nil, attr(0x80, 15, slices.Concat(u16(afi), []byte{1}, nlri)), nil)
}

func stream(subtype int, peer uint8, rest []byte) []byte {
	return Record(16, subtype, u32(64500), u32(64500), u16(0), u16(1), peerAddr(peer), peerAddr(255), rest)
}

// Message returns the BGP4MP record of a message without path IDs.
func Message(peer uint8, message []byte) []byte { return stream(4, peer, message) }

// MessageWithIDs returns the BGP4MP record of a message with path IDs.
func MessageWithIDs(peer uint8, message []byte) []byte { return stream(9, peer, message) }

// Down returns the BGP4MP record of the end of a session.
func Down(peer uint8) []byte { return stream(5, peer, []byte{0, 6, 0, 1}) }
