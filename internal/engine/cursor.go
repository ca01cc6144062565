package engine

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm"
	"hither/internal/engine/session"
)

// A reader has readAhead bytes fetched ahead of it, but at least minAhead pieces and at most maxAhead.
const (
	readAhead          = 16 << 20
	minAhead, maxAhead = 2, 64
)

// blobPiecesAhead replaces that for a blob, whose swarm fetches roughly in order by itself.
const blobPiecesAhead = 3

// ErrSkipped is what a read gives for a piece that is neither held nor wanted.
var ErrSkipped = errors.New("that part of the torrent is not selected for download")

// A Cursor reads a torrent's content while it arrives. The pieces ahead of its last read are fetched first.
type Cursor struct {
	inbox  *inbox
	closed atomic.Bool
}

// A readGrant answers a readRequest, once its piece is stored or skipped.
type readGrant struct {
	content  session.Content
	pieceEnd int64
	err      error
}

// ReadAt waits for the piece at off, and reads from it as much as fits in p. The caller intends
// to read on up to end, so no piece beyond that is fetched ahead. Both offsets count from the
// start of the first piece.
func (c *Cursor) ReadAt(ctx context.Context, p []byte, off, end int64) (int, error) {
	grant := c.await(ctx, off, end)
	if grant.err != nil {
		return 0, grant.err
	}
	p = p[:min(int64(len(p)), min(end, grant.pieceEnd)-off)]
	if err := grant.content.ReadAt(p, off); err != nil {
		if c.inbox.stopping() {
			err = ErrStopped
		}
		return 0, err
	}
	return len(p), nil
}

// Await is ReadAt for a caller that reads the storage itself. It returns once the piece at off is stored.
func (c *Cursor) Await(ctx context.Context, off, end int64) error { return c.await(ctx, off, end).err }

func (c *Cursor) await(ctx context.Context, off, end int64) readGrant {
	reply := make(chan readGrant, 1)
	c.inbox.send(readRequest{c, off, end, reply})
	select {
	case <-ctx.Done():
		return readGrant{err: context.Cause(ctx)}
	case <-c.inbox.ctx.Done():
		return readGrant{err: ErrStopped}
	case grant := <-reply:
		return grant
	}
}

// Close gives the pieces ahead their usual priority again. A read that waits, or that comes
// later, is not served, and ends with its context.
func (c *Cursor) Close() {
	c.closed.Store(true)
	c.inbox.send(cursorClosed{c})
}

// An inventory says which pieces are stored and which are skipped. A swarm.Swarm implements it.
type inventory interface {
	Has(piece int) bool
	Skips(piece int) bool
}

// A cursorSet holds the order in which the user wants the pieces: first those ahead of readers,
// and then by priority.
type cursorSet struct {
	readers   []*reader
	high, low bitset.Set
	ahead     int // If it is not 0, it is how many pieces are fetched ahead of a reader.
}

// A reader is the latest request of a cursor. Its reply is nil once it has been answered.
type reader struct {
	readRequest
	urgent []int // These are the missing pieces ahead of it.
}

// move replaces the request of a cursor, unless the cursor is closed.
func (s *cursorSet) move(request readRequest) {
	i := slices.IndexFunc(s.readers, func(r *reader) bool { return r.cursor == request.cursor })
	switch {
	case request.cursor.closed.Load():
	case i < 0:
		s.readers = append(s.readers, &reader{readRequest: request})
	default:
		s.readers[i].readRequest = request
	}
}

func (s *cursorSet) remove(c *Cursor) {
	s.readers = slices.DeleteFunc(s.readers, func(r *reader) bool { return r.cursor == c })
}

// serve answers the reads whose pieces are stored or skipped. It reports whether the preferences have changed.
func (s *cursorSet) serve(pieces inventory, content session.Content, pieceLength int64) (changed bool) {
	for _, r := range s.readers {
		first := int(r.offset / pieceLength)
		switch {
		case r.reply == nil:
		case pieces.Has(first):
			r.reply <- readGrant{content: content, pieceEnd: int64(first+1) * pieceLength}
			r.reply = nil
		case pieces.Skips(first):
			r.reply <- readGrant{err: ErrSkipped}
			r.reply = nil
		}
		var urgent []int
		ahead := cmp.Or(s.ahead, int(min(max(readAhead/pieceLength, minAhead), maxAhead)))
		for piece := first; piece < first+ahead && int64(piece)*pieceLength < r.end; piece++ {
			if !pieces.Has(piece) {
				urgent = append(urgent, piece)
			}
		}
		changed = changed || !slices.Equal(urgent, r.urgent)
		r.urgent = urgent
	}
	return changed
}

// preferences takes the readers' pieces in turn, so that no reader starves another.
func (s *cursorSet) preferences() swarm.Preferred {
	e := swarm.Preferred{High: s.high, Low: s.low}
	for i := range maxAhead {
		for _, r := range s.readers {
			if i < len(r.urgent) {
				e.Urgent = append(e.Urgent, r.urgent[i])
			}
		}
	}
	return e
}
