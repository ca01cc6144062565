package peer

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"hither/internal/wire/announce"
)

// A NoteType is the first byte of a Note. A receiver ignores types that it does not know.
type NoteType uint8

// These are the types of note, each with its meaning and the layout of its body. A mate is a peer in
// the same site. docs/design/import-rule.md has the rules for sending them.
const (
	// Greeting is a byte of flags, then the sender's place as text. It is sent
	// only to a peer that has named the extension, and again if that place changes.
	Greeting NoteType = iota
	// Claim says that the sender is importing a piece into its site, and Release takes that back.
	// Each is a 32-bit piece number.
	Claim
	Release
	// Roster lists the highest-scoring mates to which the sender is linked, and Lead passes on the
	// address of a far seed. Each is a list of hosts. A host is a 64-bit score, a byte that
	// says 0, 6 or 18, and a compact address of that length.
	Roster
	Lead
	// NeedSpare says that the sender is slow and lags far behind its mates, and OfferSpare that its uplink
	// is idle. Each is a byte of flags.
	NeedSpare
	OfferSpare
	// Skips names the pieces that the sender does not want, and Defers those that it leaves to its
	// mates to import. Each is a byte of flags, the 32-bit number of a piece, and a bitfield
	// of up to MaxSpan pieces from that one on.
	Skips
	Defers
	// Referral names mates that want the pieces which the receiver imports. It is a list of hosts,
	// like Roster.
	Referral
	// Ready says that a member has told a new peer of all the pieces of a blob that it holds and
	// claims. It has no body.
	Ready
	// Vouch comes before the first block of a blob's piece. It is a 32-bit piece number, the piece's
	// SHA-256, and the 20-byte ID of the member that took the piece from the origin.
	Vouch
)

const (
	// onFlag is the bit of the flags byte that holds Note.On.
	onFlag = 0x01
	// MaxHosts is the longest list that is read. The rest is ignored.
	MaxHosts = 32
	// MaxSpan is the most pieces in the bitfield of a note.
	MaxSpan = 8192
)

var errBadNote = errors.New("a message of the hither extension is malformed")

// A Note is a message of the "hither" extension.
type Note struct {
	Type NoteType
	// In a Greeting, On says that the sender follows the import rule. In NeedSpare and OfferSpare it says
	// whether that condition holds, and in Defers it asks for referrals.
	On       bool
	Place    string
	Piece    uint32
	Hosts    []Host
	Bitfield []byte
	// Sum and By are those of a Vouch.
	Sum [32]byte
	By  [20]byte
}

// A Host is an entry of a list in a Note.
type Host struct {
	// Addr is invalid if the entry has no address.
	Addr  netip.AddrPort
	Score uint64
}

// Encode returns the body of the message.
func (n Note) Encode() []byte {
	b := []byte{byte(n.Type)}
	switch n.Type {
	case Greeting, NeedSpare, OfferSpare:
		b = append(append(b, n.flags()), n.Place...)
	case Skips, Defers:
		b = append(binary.BigEndian.AppendUint32(append(b, n.flags()), n.Piece), n.Bitfield...)
	case Claim, Release:
		b = binary.BigEndian.AppendUint32(b, n.Piece)
	case Vouch:
		b = slices.Concat(binary.BigEndian.AppendUint32(b, n.Piece), n.Sum[:], n.By[:])
	case Roster, Lead, Referral:
		for _, h := range n.Hosts {
			var addr []byte
			if h.Addr.IsValid() {
				addr = announce.AppendCompact(nil, h.Addr)
			}
			b = append(append(binary.BigEndian.AppendUint64(b, h.Score), byte(len(addr))), addr...)
		}
	}
	return b
}

func (n Note) flags() byte {
	if n.On {
		return onFlag
	}
	return 0
}

// ParseNote reads the body of a message.
func ParseNote(body []byte) (Note, error) {
	if len(body) == 0 {
		return Note{}, errBadNote
	}
	n, rest := Note{Type: NoteType(body[0])}, body[1:]
	switch n.Type {
	case Greeting, NeedSpare, OfferSpare:
		if len(rest) < 1 {
			return Note{}, errBadNote
		}
		n.On, n.Place = rest[0]&onFlag != 0, string(rest[1:])
	case Claim, Release:
		if len(rest) < 4 {
			return Note{}, errBadNote
		}
		n.Piece = binary.BigEndian.Uint32(rest)
	case Skips, Defers:
		if len(rest) < 5 || len(rest) > 5+MaxSpan/8 {
			return Note{}, errBadNote
		}
		n.On, n.Piece = rest[0]&onFlag != 0, binary.BigEndian.Uint32(rest[1:])
		n.Bitfield = append(n.Bitfield, rest[5:]...)
	case Vouch:
		if len(rest) < 4+len(n.Sum)+len(n.By) {
			return Note{}, errBadNote
		}
		n.Piece, n.Sum, n.By = binary.BigEndian.Uint32(rest), [32]byte(rest[4:]), [20]byte(rest[4+len(n.Sum):])
	case Roster, Lead, Referral:
		for len(rest) > 0 && len(n.Hosts) < MaxHosts {
			if len(rest) < 9 || len(rest) < 9+int(rest[8]) {
				return Note{}, errBadNote
			}
			h, size := Host{Score: binary.BigEndian.Uint64(rest)}, int(rest[8])
			if addrs := announce.ParseCompact(rest[9:9+size], size > 6); len(addrs) == 1 {
				h.Addr = addrs[0]
			}
			n.Hosts, rest = append(n.Hosts, h), rest[9+size:]
		}
	}
	return n, nil
}
