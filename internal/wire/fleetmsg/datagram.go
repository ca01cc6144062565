package fleetmsg

import (
	"encoding/binary"
	"slices"

	"hither/internal/core/meeting"
	"hither/internal/core/place"
)

// MaxDatagram is the longest datagram before it is sealed. Sealed, it fits the smallest MTU of IPv6.
const MaxDatagram = 1180

// The first byte of a datagram says what the rest is.
const (
	// Gossip is a packet of hashicorp/memberlist.
	Gossip byte = iota + 1
	// Meeting is a [meeting.Message].
	Meeting
	// Echo asks for the rest to be sent back to its source, as an Echoed.
	Echo
	Echoed
)

// lastPartAt is the offset of an Answer's LastPart, after the type, the kind and Part.
const lastPartAt = 3

// Datagrams returns a message as one datagram, or as several if it is a long Answer.
func Datagrams(m meeting.Message) [][]byte {
	if m.Kind == meeting.Answer {
		return answerDatagrams(m)
	}
	b := binary.AppendUvarint([]byte{Meeting, byte(m.Kind)}, m.Seq)
	switch m.Kind {
	case meeting.Ask:
		b = append(AppendMember(b, m.From), m.Key[:]...)
		b = append(b, byte(m.Levels), flag(m.Holder))
	case meeting.Update:
		b = appendKeys(appendKeys(AppendMember(b, m.From), m.Held), m.Gone)
	}
	return [][]byte{b}
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func appendKeys(b []byte, keys []meeting.Key) []byte {
	b = append(b, byte(len(keys)))
	for _, key := range keys {
		b = append(b, key[:]...)
	}
	return b
}

// answerDatagrams names each place once in a datagram. A member gives the index of its place, and
// an index that is new is followed by the name.
func answerDatagrams(m meeting.Message) (parts [][]byte) {
	for rest := m.Members; len(parts) == 0 || len(rest) > 0; {
		b := binary.AppendUvarint([]byte{Meeting, byte(m.Kind), byte(len(parts)), 0}, m.Seq)
		b = append(append(b, m.Key[:]...), flag(m.Proceed))
		var places []place.Place
		for ; len(rest) > 0; rest = rest[1:] {
			next := rest[0]
			longer := appendAddr(append(b, next.ID[:]...), next.Addr)
			if i := slices.Index(places, next.Place); i >= 0 {
				longer = append(longer, byte(i))
			} else {
				longer = appendPlace(append(longer, byte(len(places))), next.Place)
				places = append(places, next.Place)
			}
			if len(longer) > MaxDatagram {
				break
			}
			b = longer
		}
		parts = append(parts, b)
	}
	for _, part := range parts {
		part[lastPartAt] = byte(len(parts) - 1)
	}
	return parts
}

// ParseMeeting reads a datagram whose first byte is [Meeting].
func ParseMeeting(datagram []byte) (meeting.Message, error) {
	r := reader{rest: datagram}
	if r.byte() != Meeting {
		r.fail()
	}
	m := meeting.Message{Kind: meeting.Kind(r.byte())}
	switch m.Kind {
	case meeting.Ask:
		m.Seq, m.From, m.Key = r.uvarint(), r.member(), r.id()
		m.Levels, m.Holder = meeting.Levels(r.byte()), r.byte() != 0
	case meeting.Answer:
		m.Part, m.LastPart, m.Seq, m.Key, m.Proceed = r.byte(), r.byte(), r.uvarint(), r.id(), r.byte() != 0
		m.Members = r.listed()
	case meeting.Update:
		m.Seq, m.From, m.Held, m.Gone = r.uvarint(), r.member(), r.keys(), r.keys()
	case meeting.Ack:
		m.Seq = r.uvarint()
	default:
		r.fail()
	}
	return m, r.err
}

func (r *reader) keys() (keys []meeting.Key) {
	for range r.byte() {
		keys = append(keys, r.id())
	}
	return keys
}

func (r *reader) listed() (members []meeting.Member) {
	var places []place.Place
	for len(r.rest) > 0 {
		id, addr, i := r.id(), r.addr(), int(r.byte())
		if i == len(places) {
			places = append(places, r.place())
		}
		if i >= len(places) {
			r.fail()
			return nil
		}
		members = append(members, meeting.Member{ID: id, Addr: addr, Place: places[i]})
	}
	return members
}
