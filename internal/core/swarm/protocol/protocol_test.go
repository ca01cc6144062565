package protocol

import (
	"slices"
	"testing"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
)

func TestBlocksCoverTheContentAndLeaveOutPadding(t *testing.T) {
	l := Layout{PieceLength: 40, Length: 95, Block: 10, Padding: map[int]int{1: 25}}
	for piece, want := range [][]int64{{10, 10, 10, 10}, {10, 5}, {10, 5}} {
		var got []int64
		for i := range l.Blocks(piece) {
			got = append(got, l.ContentIn(l.BlockAt(piece, i)))
		}
		if !slices.Equal(got, want) {
			t.Errorf("the blocks of piece %d hold %v bytes, want %v", piece, got, want)
		}
	}
	if last := l.BlockAt(2, 1); l.Pieces() != 3 || last != (Block{2, 10, 5}) {
		t.Errorf("there are %d pieces, and the last block is %+v", l.Pieces(), last)
	}
}

func TestWhoIsAMateAndWhoIsFar(t *testing.T) {
	home, _ := place.Parse("aws/eu/a")
	self := NewSelf(ID{}, home)
	for _, c := range []struct {
		site      string
		role      Role
		mate, far bool
	}{
		{"aws/eu/a", Stock, true, false},
		{"aws/us/a", Cooperating, true, true},
		{"gcp", Cooperating, false, true},
		{"aws/eu/a", Origin, false, true},
	} {
		at, _ := place.Parse(c.site)
		p := &Peer{At: home.Locate(at), Role: c.role}
		if p.IsMate() != c.mate || self.IsFar(p) != c.far {
			t.Errorf("%+v: mate %v, far %v", c, p.IsMate(), self.IsFar(p))
		}
	}
}

func TestNothingIsSentToAClosedPeer(t *testing.T) {
	var out Outbox
	for _, p := range []*Peer{{Conn: 1, Closed: true}, {Conn: 2}} {
		out.Send(p, Choke, Block{})
		out.SendMessage(p, Message{Kind: Roster})
	}
	if len(out.Actions) != 2 || out.Actions[0].Conn != 2 || out.Actions[1].Conn != 2 {
		t.Errorf("the actions are %+v", out.Actions)
	}
}

func TestPopFrontKeepsTheOrderOfShortAndLongQueues(t *testing.T) {
	queue := slices.Collect(bitset.Full(40).All())
	for want := range 40 {
		if queue[0] != want || len(queue) != 40-want {
			t.Fatalf("after %d pops the queue is %v", want, queue)
		}
		queue = PopFront(queue)
	}
}
