package world

import (
	"slices"
	"time"

	"hither/internal/core/swarm"
)

// readAhead is how many pieces the engine makes urgent for the reader of a blob.
const readAhead = 3

// A reader is the client of a cold pull. It reads from the start, as fast as the pieces come.
type reader struct {
	host   *Host
	next   int           // It waits for this piece.
	readAt time.Duration // It last got a piece at this time.
	urgent []int
}

// advance reads what has arrived, and makes the next pieces urgent. A torrent has no reader.
func (r *reader) advance() {
	h, w := r.host, r.host.w
	if w.cfg.Blob == nil {
		return
	}
	for h.Has.Has(r.next) {
		h.LongestRead = max(h.LongestRead, w.now-max(r.readAt, h.JoinedAt))
		r.next, r.readAt = r.next+1, w.now
	}
	var urgent []int
	for piece := r.next; piece < min(r.next+readAhead, w.cfg.Layout.Pieces()); piece++ {
		if !h.Has.Has(piece) {
			urgent = append(urgent, piece)
		}
	}
	if !slices.Equal(urgent, r.urgent) {
		r.urgent = urgent
		h.step(swarm.Preferred{Urgent: urgent})
	}
}
