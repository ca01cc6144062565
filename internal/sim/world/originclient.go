package world

import (
	"slices"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/origins"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

// An originClient drives a host's origins.Schedule, as the engine does for a real torrent.
type originClient struct {
	host     *Host
	schedule *origins.Schedule // It is nil until the host lacks a piece.
	wake     time.Duration     // It is when to ask the schedule what is due.
	sessions []*session        // They are indexed by origins.ID, and nil for an idle origin.
	// corrupted holds, for each origin, the pieces of which it has sent this host a wrong block.
	corrupted []bitset.Set
}

// wantPieces tells the schedule that the host has pieces to fetch. The host calls it when it
// joins, and again when its selection has grown.
func (c *originClient) wantPieces() {
	h, w := c.host, c.host.w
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

// run reports the sessions that have ended, does what the schedule then has due, and
// sends the requests that the swarm has made in this step.
func (c *originClient) run() {
	h, w := c.host, c.host.w
	for _, s := range c.sessions {
		if s != nil && s.closed {
			c.endSession(s)
		}
	}
	if c.schedule != nil && h.CompleteAt == Never && w.now >= c.wake {
		search := origins.SearchOver
		if h.Policy.Imports && !h.finder.answered() {
			search = origins.AwaitingTracker
		}
		var actions []origins.Action
		actions, c.wake = c.schedule.Due(w.now, search)
		for _, a := range actions {
			switch a.Op {
			case origins.Join:
				c.startSession(a.Origin, a.Offer)
			case origins.OfferAvoided:
				h.step(swarm.Received{Conn: c.sessions[a.Origin].conn, Message: protocol.Message{Kind: protocol.Bitfield, Pieces: a.Offer.Pieces}})
			}
		}
	}
	for _, s := range c.sessions {
		if s != nil {
			s.dispatch()
		}
	}
}

// startSession adds an origin to the swarm.
func (c *originClient) startSession(id origins.ID, offer swarm.Origin) {
	h := c.host
	o := h.w.Origins[id]
	s := &session{host: h, origin: o, id: id, conn: h.sockets.newConn(), owed: map[protocol.Block]bool{}}
	c.sessions[id] = s
	h.step(swarm.Connected{Conn: s.conn, ID: o.id, At: h.Place.Locate(h.w.cfg.Places[o.Site]), Origin: &offer})
	s.result.RanOut = s.closed
}

// endSession gives the schedule the result of a session that has closed.
func (c *originClient) endSession(s *session) {
	h := c.host
	verdicts := h.swarm.TakeVerdicts(s.origin.id)
	for _, piece := range verdicts.Bad {
		if !c.corrupted[s.id].Has(piece) {
			h.audit.failf("blamed origin %d for piece %d, of which it had sent only good blocks", s.id, piece)
		}
	}
	c.schedule.Ended(h.w.now, s.id, s.result, verdicts)
	c.sessions[s.id], c.wake = nil, h.w.now
}

// sessionOn returns the session that has a Conn.
func (c *originClient) sessionOn(conn protocol.Conn) *session {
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
