package engine

import (
	"context"
	"errors"
	"slices"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm"
)

// This file lets the content be read while it arrives.

// A reader has this much fetched ahead of it, within so many pieces.
const (
	readAhead          = 16 << 20
	minAhead, maxAhead = 2, 64
)

// ErrStopped is what a read gives once its torrent has stopped.
var ErrStopped = errors.New("the torrent has stopped")

// ErrSkipped is what a read gives for a piece that is neither held nor wanted.
var ErrSkipped = errors.New("that part of the torrent is not selected for download")

// A Cursor is one reader's place in a torrent. The pieces ahead of it are fetched first.
// Only the loop touches its fields.
type Cursor struct {
	t        *Torrent
	off, end int64
	arrived  chan<- error // nil unless a read waits; it gets nil once the piece is there
	urgent   []int
	closed   bool
}

// NewCursor returns one at no place yet. The caller must close it.
func (t *Torrent) NewCursor() *Cursor { return &Cursor{t: t} }

// ReadAt waits for the piece at off, and reads from it as much as fits in p. The
// reader means to go on up to end. Both count from the torrent's first piece.
func (c *Cursor) ReadAt(ctx context.Context, p []byte, off, end int64) (int, error) {
	t, arrived := c.t, make(chan error, 1)
	t.post(func() {
		if c.closed {
			return
		}
		if !slices.Contains(t.cursors, c) {
			t.cursors = append(t.cursors, c)
		}
		c.off, c.end, c.arrived = off, end, arrived
		t.serveCursors()
	})
	select {
	case <-ctx.Done():
		return 0, context.Cause(ctx)
	case <-t.ctx.Done():
		return 0, ErrStopped
	case err := <-arrived:
		if err != nil {
			return 0, err
		}
		p = p[:min(int64(len(p)), end-off, t.info.PieceLength-off%t.info.PieceLength)]
		if err := t.storage.ReadAt(p, off); err != nil && t.ctx.Err() != nil {
			return 0, ErrStopped
		} else if err != nil {
			return 0, err
		}
		return len(p), nil
	}
}

// Close takes the hurry off the pieces ahead. A read that waits, or that comes later, is
// not served, and ends with its context.
func (c *Cursor) Close() {
	c.t.post(func() {
		c.closed = true
		c.t.cursors = slices.DeleteFunc(c.t.cursors, func(other *Cursor) bool { return other == c })
		c.t.tellPreferences()
	})
}

// Prefer has some pieces fetched before the others, and some after. It keeps both sets.
func (t *Torrent) Prefer(high, low bitset.Set) {
	t.post(func() {
		t.high, t.low = high, low
		t.tellPreferences()
	})
}

// serveCursors lets go the reads whose pieces are there or skipped, and moves their windows.
func (t *Torrent) serveCursors() {
	moved := false
	for _, c := range t.cursors {
		if t.storage == nil {
			return
		}
		length := t.info.PieceLength
		first := int(c.off / length)
		switch {
		case c.arrived == nil:
		case t.swarm.Has(first):
			c.arrived <- nil
			c.arrived = nil
		case t.swarm.Skips(first):
			c.arrived <- ErrSkipped
			c.arrived = nil
		}
		var urgent []int
		for piece := first; int64(piece)*length < c.end && piece < first+int(min(max(readAhead/length, minAhead), maxAhead)); piece++ {
			if !t.swarm.Has(piece) {
				urgent = append(urgent, piece)
			}
		}
		moved, c.urgent = moved || !slices.Equal(urgent, c.urgent), urgent
	}
	if moved {
		t.tellPreferences()
	}
}

// tellPreferences takes the readers' pieces in turn, so that none starves another.
func (t *Torrent) tellPreferences() {
	e := swarm.Preferred{High: t.high, Low: t.low}
	for i := range maxAhead {
		for _, c := range t.cursors {
			if i < len(c.urgent) {
				e.Urgent = append(e.Urgent, c.urgent[i])
			}
		}
	}
	if t.storage != nil {
		t.step(e)
	}
}
