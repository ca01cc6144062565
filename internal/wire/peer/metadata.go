package peer

import (
	"errors"
	"math"

	"hither/internal/core/metadata"
	"hither/internal/wire/bencode"
)

// MetadataChunk is the size of the parts in which an info dictionary travels.
const MetadataChunk = metadata.ChunkSize

// A MetadataType is the type of a Metadata message. A receiver ignores types that it does not
// know.
type MetadataType int

// These are the types that BEP 9 defines.
const (
	MetadataRequest MetadataType = iota
	MetadataData
	MetadataReject
)

// Metadata is a message of BEP 9.
type Metadata struct {
	Type  MetadataType
	Chunk int
	// Total is the size of the whole dictionary, in a MetadataData message.
	Total int
	// Only a MetadataData message has data.
	Data []byte
}

// Encode returns the body of the message.
func (m Metadata) Encode() []byte {
	return append(bencode.Dict{
		"msg_type":   bencode.Int(int64(m.Type)),
		"piece":      bencode.Int(int64(m.Chunk)),
		"total_size": nonZero(m.Total),
	}.Encode(), m.Data...)
}

// ParseMetadata reads the body of a message. Data points into it.
func ParseMetadata(body []byte) (Metadata, error) {
	d, rest, err := parseDict("metadata message", body)
	if err != nil {
		return Metadata{}, err
	}
	var m Metadata
	hasType := readInt(&m.Type, d.Get("msg_type"), math.MaxInt32)
	hasChunk := readInt(&m.Chunk, d.Get("piece"), math.MaxInt32/MetadataChunk)
	if !hasType || !hasChunk && m.Type <= MetadataReject { // A type that we do not know may have no chunk.
		return Metadata{}, errors.New("metadata message: its type or piece is missing or out of range")
	}
	readInt(&m.Total, d.Get("total_size"), math.MaxInt32)
	if len(rest) > 0 {
		m.Data = rest
	}
	return m, nil
}
