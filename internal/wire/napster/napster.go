// Package napster holds the messages of the Napster protocol, as OpenNap servers speak it, for logging in,
// sharing, searching and asking for a download.
package napster

import (
	"encoding/binary"
	"io"
	"math"
	"strings"
)

// A Type says what a message is.
type Type uint16

// These are the types of message.
const (
	TypeError       Type = 0
	TypeLogin       Type = 2
	TypeLoginAck    Type = 3
	TypeNewLogin    Type = 6
	TypeShare       Type = 100
	TypeUnshare     Type = 102
	TypeUnshareAll  Type = 110
	TypeSearch      Type = 200
	TypeResult      Type = 201
	TypeSearchEnd   Type = 202
	TypeDownload    Type = 203
	TypeDownloadAck Type = 204
	TypeUnavailable Type = 206
)

// HeaderSize is the size of a message's length and type, each of which is two bytes and little-endian.
const HeaderSize = 4

var le = binary.LittleEndian

// A Message is one message from a client or from a server.
type Message struct {
	Type Type
	Text string
}

// Append appends the message to dst. Text beyond 65,535 bytes is cut off, because the length could not count it.
func (m Message) Append(dst []byte) []byte {
	text := m.Text[:min(len(m.Text), math.MaxUint16)]
	return append(le.AppendUint16(le.AppendUint16(dst, uint16(len(text))), uint16(m.Type)), text...)
}

// Peek returns the type and whole size of the message that b begins with. The size is
// 0 if b does not hold all of it.
func Peek(b []byte) (t Type, size int) {
	if len(b) < HeaderSize {
		return 0, 0
	}
	size = HeaderSize + int(le.Uint16(b))
	if size > len(b) {
		size = 0
	}
	return Type(le.Uint16(b[2:])), size
}

// Read reads one message.
func Read(r io.Reader) (Message, error) {
	var header [HeaderSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return Message{}, err
	}
	text := make([]byte, le.Uint16(header[:]))
	_, err := io.ReadFull(r, text)
	return Message{Type(le.Uint16(header[2:])), string(text)}, err
}

// Fields splits a message's text at spaces outside double quotes, and drops the quotes.
// The protocol has no escape, so it returns nil if a quote is unpaired or inside a field.
func Fields(text string) (fields []string) {
	for text = strings.TrimLeft(text, " "); text != ""; text = strings.TrimLeft(text, " ") {
		var field string
		if rest, quoted := strings.CutPrefix(text, `"`); quoted {
			var closed bool
			field, text, closed = strings.Cut(rest, `"`)
			if !closed || text != "" && text[0] != ' ' {
				return nil
			}
		} else {
			field, text, _ = strings.Cut(text, " ")
			if strings.Contains(field, `"`) {
				return nil
			}
		}
		fields = append(fields, field)
	}
	return fields
}
