package engine

import (
	"errors"
	"slices"
	"testing"
)

// pieceStates has an h for each piece that is held, and an s for each that is skipped.
type pieceStates string

func (p pieceStates) Has(piece int) bool   { return p[piece] == 'h' }
func (p pieceStates) Skips(piece int) bool { return p[piece] == 's' }

func readAt(s *cursorSet, c *Cursor, offset, end int64) chan readGrant {
	reply := make(chan readGrant, 1)
	s.move(readRequest{c, offset, end, reply})
	return reply
}

func TestReadsWaitForTheirPiecesWhichAreFetchedInTurn(t *testing.T) {
	var s cursorSet
	first, second := readAt(&s, new(Cursor), 5, 30), readAt(&s, new(Cursor), 40, 60)
	if changed := s.serve(pieceStates(".h...."), nil, 10); !changed || len(first)+len(second) > 0 || !slices.Equal(s.preferences().Urgent, []int{0, 4, 2, 5}) {
		t.Errorf("%d reads are answered, and the urgent pieces are %v", len(first)+len(second), s.preferences().Urgent)
	}
	if s.serve(pieceStates(".h.h.."), nil, 10) {
		t.Error("a piece that nobody waits for has changed the preferences")
	}
	s.serve(pieceStates("hh.hs."), nil, 10)
	if held, skipped := <-first, <-second; held.err != nil || held.pieceEnd != 10 || !errors.Is(skipped.err, ErrSkipped) {
		t.Errorf("the reads get %+v and %+v", held, skipped)
	}
}

// A cursor that is closed from another goroutine may have a read on its way to the loop.
func TestAReadThatLosesTheRaceWithCloseLeavesNoReader(t *testing.T) {
	var s cursorSet
	c := &Cursor{inbox: newInbox(t.Context())}
	readAt(&s, c, 0, 1)
	c.Close()
	s.remove(c)
	if readAt(&s, c, 0, 1); len(s.readers) > 0 {
		t.Error("the closed cursor is back among the readers")
	}
}
