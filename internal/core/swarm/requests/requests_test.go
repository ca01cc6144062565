package requests

import (
	"slices"
	"testing"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
	"hither/internal/core/swarm/source"
)

// start returns a table in which a piece of two blocks is started, and two sources that serve.
func start(t *testing.T) (table *Table, part *Partial, a, b *source.Source) {
	inv := new(inventory.Inventory)
	inv.Load(protocol.Layout{PieceLength: 20, Length: 20, Block: 10}, nil, nil)
	table = New(0, 0, inv, new(protocol.Outbox))
	add := func(conn protocol.Conn, tier place.Tier) *source.Source {
		s := source.New(&protocol.Peer{Conn: conn, At: place.Location{Tier: tier}}, new(inventory.Holdings))
		s.Unchoke()
		s.Queue.JoinGroup(0, new(rate.Gauge))
		table.Add(&s)
		return &s
	}
	t.Cleanup(func() {
		if err := table.Audit(); err != nil {
			t.Error(err)
		}
	})
	return table, table.Start(0, 0), add(1, place.PoP), add(2, place.World)
}

func blockAt(i int) protocol.Block { return protocol.Block{Begin: 10 * i, Length: 10} }

// cancelledAt returns the connection of each Cancel that the table has sent.
func cancelledAt(table *Table) (conns []protocol.Conn) {
	for _, a := range table.out.Actions {
		if a.Op == protocol.Send && a.Message.Kind == protocol.Cancel {
			conns = append(conns, a.Conn)
		}
	}
	return conns
}

func TestTheFirstCopyOfABlockIsKeptAndTheOtherCancelled(t *testing.T) {
	table, part, a, b := start(t)
	table.Ask(0, a, part, 0)
	table.Ask(0, b, part, 0)
	if table.Receive(0, b, blockAt(0)) != part || table.Receive(0, a, blockAt(0)) != nil {
		t.Error("it did not keep just the first copy")
	}
	if got := table.Totals(); got != (Totals{Downloaded: 10, Pending: 10, Wasted: 10}) || !slices.Equal(cancelledAt(table), []protocol.Conn{a.Conn}) {
		t.Errorf("the totals are %+v, and it cancelled at %v", got, cancelledAt(table))
	}
}

func TestARejectedBlockIsFreeAgain(t *testing.T) {
	table, part, a, b := start(t)
	table.Ask(0, a, part, part.FirstFree())
	table.Ask(0, a, part, part.FirstFree())
	table.Rejected(0, b, blockAt(1)) // This source owes nothing.
	table.Rejected(0, a, blockAt(0))
	if part.Free() != 1 || part.FirstFree() != 0 || !a.Paused(0) || b.Paused(0) {
		t.Errorf("%d blocks are free, and the sources are paused: %v, %v", part.Free(), a.Paused(0), b.Paused(0))
	}
}

func TestASourceFallsSilentAndThenLosesItsRequests(t *testing.T) {
	table, part, a, _ := start(t)
	table.Ask(0, a, part, 0)
	table.Expire(minSilence)
	if !a.Silent() || part.Outstanding() != 1 {
		t.Fatalf("silent: %v, with %d requests", a.Silent(), part.Outstanding())
	}
	table.Expire(Timeout)
	if part.Outstanding() != 0 || !a.Paused(Timeout) || len(cancelledAt(table)) != 1 {
		t.Errorf("%d requests are left, and it cancelled at %v", part.Outstanding(), cancelledAt(table))
	}
}

func TestABlockThatWasAskedForTooOftenStaysLate(t *testing.T) {
	table, part, a, _ := start(t)
	for try := range maxTries + 1 {
		now := time.Duration(try) * time.Second
		table.CancelAll(now, a)
		table.Ask(now, a, part, 0)
		if late := part.Late(now, 0, time.Second); late != (try == maxTries) {
			t.Errorf("at try %d, late is %v", try, late)
		}
	}
}

func TestTheEndOfAPiece(t *testing.T) {
	for _, good := range []bool{true, false} {
		table, part, a, b := start(t)
		for i, s := range []*source.Source{a, b} {
			table.Ask(0, s, part, i)
			table.Receive(0, s, blockAt(i))
		}
		want := Totals{Downloaded: 20}
		if good {
			want.ByTier[place.PoP], want.ByTier[place.World] = 10, 10
			if !table.Verified(part, &protocol.Self{}) {
				t.Error("a piece with a far block does not count as imported")
			}
		} else {
			want.Wasted = 20
			table.Failed(part)
		}
		if got := table.Totals(); got != want || table.Partial(0) != nil || table.inventory.Picker.IsOpen(0) == good {
			t.Errorf("good %v: the totals are %+v, and the piece is open: %v", good, got, table.inventory.Picker.IsOpen(0))
		}
	}
}
