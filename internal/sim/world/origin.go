package world

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/origins"
	"hither/internal/core/swarm"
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
	Serving  int   // How many requests it has accepted and not finished.
	Requests int   // How many it has received.
	Sent     int64 // The bytes of content that it has sent.

	id     swarm.ID
	up     []flow.Link
	pieces int
}

// AddOrigin adds a web seed to the torrent. Call it before any host joins.
func (w *World) AddOrigin(spec OriginSpec) *Origin {
	o := &Origin{OriginSpec: spec, up: w.link(spec.Up), pieces: w.cfg.Layout.Pieces()}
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

// An originClient drives a host's origins.Schedule, as the engine does for a real torrent.
type originClient struct {
	schedule *origins.Schedule // It is nil until the host lacks a piece.
	wake     time.Duration     // It is when to ask the schedule what is due.
	sessions []*session        // They are indexed by origins.ID, and nil for an idle origin.
	// corrupted holds, for each origin, the pieces of which it has sent this host a wrong block.
	corrupted []bitset.Set
}

// useOrigins is called when the host joins, and again when its selection has changed.
func (h *Host) useOrigins() {
	w, c := h.w, &h.origins
	if len(w.Origins) == 0 || h.CompleteAt != Never {
		return
	}
	c.wake = w.now
	if c.schedule != nil {
		c.schedule.WantMore(w.now)
		return
	}
	describe := func(piece int) origins.BadPiece {
		o := w.Origins[0] // All origins have the same files.
		return origins.BadPiece{File: o.piecesOf(o.fileOf(piece)), Err: errOrigin}
	}
	c.schedule = origins.New(w.now, origins.Config{Origins: len(w.Origins), Pieces: w.cfg.Layout.Pieces(), Describe: describe}, w.newRand())
	c.sessions, c.corrupted = make([]*session, len(w.Origins)), make([]bitset.Set, len(w.Origins))
}

// runOrigins reports the sessions that have ended, does what the schedule then has due, and
// sends the requests that the swarm has made in this step.
func (h *Host) runOrigins() {
	w, c := h.w, &h.origins
	for _, s := range c.sessions {
		if s != nil && s.closed {
			h.endSession(s)
		}
	}
	if c.schedule != nil && h.CompleteAt == Never && w.now >= c.wake {
		search := origins.SearchOver
		if h.Policy.Imports && !h.announcer.answered {
			search = origins.AwaitingTracker
		}
		var actions []origins.Action
		actions, c.wake = c.schedule.Due(w.now, search)
		for _, a := range actions {
			switch a.Op {
			case origins.Join:
				h.startSession(a.Origin, a.Offer)
			case origins.Widen:
				h.step(swarm.Received{Conn: c.sessions[a.Origin].conn, Message: swarm.Message{Kind: swarm.Bitfield, Pieces: a.Offer.Pieces}})
			}
		}
	}
	for _, s := range c.sessions {
		if s != nil {
			s.dispatch()
		}
	}
}

func (h *Host) startSession(id origins.ID, offer swarm.Origin) {
	o := h.w.Origins[id]
	s := &session{host: h, origin: o, id: id, conn: swarm.Conn(len(h.ends)), owed: map[swarm.Block]bool{}}
	h.ends = append(h.ends, nil) // This reserves the Conn.
	h.origins.sessions[id] = s
	h.step(swarm.Connected{Conn: s.conn, ID: o.id, At: h.Place.Locate(h.w.cfg.Places[o.Site]), Origin: &offer})
	s.result.RanOut = s.closed
}

func (h *Host) endSession(s *session) {
	c := &h.origins
	verdicts := h.swarm.TakeVerdicts(s.origin.id)
	for _, piece := range verdicts.Bad {
		if !c.corrupted[s.id].Has(piece) {
			h.w.Fail(fmt.Errorf("host %d blamed origin %d for piece %d, of which it had sent only good blocks", h.Index, s.id, piece))
		}
	}
	c.schedule.Ended(h.w.now, s.id, s.result, verdicts)
	c.sessions[s.id], c.wake = nil, h.w.now
}

// sessionOn returns the session that has a Conn.
func (c *originClient) sessionOn(conn swarm.Conn) *session {
	return c.sessions[slices.IndexFunc(c.sessions, func(s *session) bool { return s != nil && s.conn == conn })]
}

// closeAll aborts every request, because the host leaves.
func (c *originClient) closeAll() {
	for _, s := range c.sessions {
		if s != nil {
			s.close()
		}
	}
}
