package peer

import (
	"encoding/binary"
	"errors"
)

// A NoteType is the first byte of a Note. Unknown ones are to be ignored.
type NoteType uint8

// The types of note.
const (
	// Greeting is a byte of flags, then the sender's place as text. It is sent
	// once, and only to a peer that has named the extension.
	Greeting NoteType = iota
	// Claim and Release are a 32-bit piece number.
	Claim
	Release
)

const importsFlag = 0x01

// A Note is a message of the "hither" extension.
type Note struct {
	Type    NoteType
	Imports bool // the sender follows the import rule
	Place   string
	Piece   uint32
}

// Encode returns the body of the message.
func (n Note) Encode() []byte {
	b := []byte{byte(n.Type)}
	if n.Type != Greeting {
		return binary.BigEndian.AppendUint32(b, n.Piece)
	}
	var flags byte
	if n.Imports {
		flags |= importsFlag
	}
	return append(append(b, flags), n.Place...)
}

// ParseNote reads the body of a message.
func ParseNote(body []byte) (Note, error) {
	if len(body) == 0 {
		return Note{}, errShortNote
	}
	n, rest := Note{Type: NoteType(body[0])}, body[1:]
	switch n.Type {
	case Greeting:
		if len(rest) < 1 {
			return Note{}, errShortNote
		}
		n.Imports, n.Place = rest[0]&importsFlag != 0, string(rest[1:])
	case Claim, Release:
		if len(rest) < 4 {
			return Note{}, errShortNote
		}
		n.Piece = binary.BigEndian.Uint32(rest)
	}
	return n, nil
}

var errShortNote = errors.New("a message of the hither extension is cut short")
