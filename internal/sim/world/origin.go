package world

import (
	"encoding/binary"
	"time"

	"hither/internal/core/origins"
	"hither/internal/core/swarm/protocol"
	"hither/internal/sim/flow"
)

// An OriginSpec describes a web server that has the content.
type OriginSpec struct {
	Site Site
	Up   Rate
	// Files is how many files of equal size the content is cut into. It is at least 1.
	Files int
	// IgnoresRanges makes it send each file from its start, whatever was asked for.
	IgnoresRanges bool
	// Respond, if set, decides the response to each request for a part of a file.
	Respond func(o *Origin, file int) Response
	// Corrupt, if set, says which of the blocks that it sends are wrong.
	Corrupt func(file int) bool
}

// A Response is how an origin treats one request. The zero value serves it at once.
type Response struct {
	Fault      origins.Fault
	RetryAfter time.Duration // It is the pause that a Fault asks for.
	Delay      time.Duration // It passes before the first byte, or before the Fault.
}

// An Origin is a web seed. Partitions do not cut it off. Its exported fields are for reading.
type Origin struct {
	OriginSpec
	Serving  int   // It has accepted this many requests that it has not finished.
	Requests int   // It has received this many requests.
	Sent     int64 // It has sent this many bytes of content.

	id     protocol.ID
	up     []flow.Link
	pieces int
}

// AddOrigin adds a web seed to the torrent. Call it before any host joins.
func (w *World) AddOrigin(spec OriginSpec) *Origin {
	o := &Origin{OriginSpec: spec, up: w.links.add(spec.Up), pieces: w.cfg.Layout.Pieces()}
	binary.BigEndian.PutUint64(o.id[:], w.rng.Uint64())
	w.Origins = append(w.Origins, o)
	return o
}

func (o *Origin) fileOf(piece int) int { return piece * o.Files / o.pieces }

// piecesOf returns the pieces of a file. No piece lies in two files.
func (o *Origin) piecesOf(file int) origins.Span {
	first := func(file int) int { return (file*o.pieces + o.Files - 1) / o.Files }
	return origins.Span{First: first(file), End: first(file + 1)}
}
