package peer

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"hither/internal/wire/metainfo"
)

// rangeSize is the size of a hash range on the wire, which is a root hash and four 32-bit
// numbers.
const rangeSize = sha256.Size + 4*4

// HashMessage returns a message about the range r. Its type t is HashRequest, HashReject or
// Hashes, and only the last has an answer.
func HashMessage(t Type, r metainfo.HashRange, answer metainfo.Hashes) Message {
	b := append(make([]byte, 0, rangeSize+len(answer)), r.Root[:]...)
	for _, n := range [...]uint32{r.Base, r.Index, r.Count, r.Proofs} {
		b = binary.BigEndian.AppendUint32(b, n)
	}
	return Message{Type: t, Payload: append(b, answer...)}
}

// Hashes is the inverse of HashMessage. The answer points into the payload.
func (m Message) Hashes() (r metainfo.HashRange, answer metainfo.Hashes, err error) {
	if extra := len(m.Payload) - rangeSize; extra < 0 || extra%sha256.Size != 0 || extra > 0 && m.Type != Hashes {
		return r, nil, fmt.Errorf("a message of type %d cannot be %d bytes long", m.Type, 1+len(m.Payload))
	}
	number := func(i int) uint32 { return binary.BigEndian.Uint32(m.Payload[sha256.Size+4*i:]) }
	r = metainfo.HashRange{Root: metainfo.HashV2(m.Payload), Base: number(0), Index: number(1), Count: number(2), Proofs: number(3)}
	return r, m.Payload[rangeSize:], nil
}
