package links

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
)

// newDialer returns the dialer and the table of a host in Turin that holds at most three connections.
func newDialer() (*Dialer, *Table) {
	self := protocol.NewSelf(protocol.ID{5}, place.Place{Network: "turin"})
	out, rng := new(protocol.Outbox), rand.New(rand.NewPCG(1, 1))
	table := NewTable(Policy{Neighbours: 3, MaxPeers: 3, Imports: true}, &self, gates.New(&self, new(inventory.Inventory), out, rng))
	return NewDialer(table, neighbour.New(neighbour.Policy{Want: 3}, rng), out), table
}

func address(host byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, host}), 6881)
}

func newcomer(table *Table, id byte, network string, outgoing bool) *Peer {
	who := &protocol.Peer{ID: protocol.ID{id}, Addr: address(id), At: table.self.Place.Locate(place.Place{Network: network})}
	gate := gates.NewPeer(who)
	p := NewPeer(who, &gate, outgoing)
	return &p
}

func admit(table *Table, id byte, network string) *Peer {
	p := newcomer(table, id, network, false)
	table.Add(p)
	table.gates.Add(p.gate)
	return p
}

func TestWhichOfTwoConnectionsToOneIDStays(t *testing.T) {
	for name, c := range map[string]struct {
		id, host           byte
		outgoing, replaces bool
	}{
		"our dial to a higher ID":      {9, 9, true, true},
		"our dial to a lower ID":       {1, 1, true, false},
		"its second dial":              {9, 9, false, false},
		"another host that has its ID": {9, 8, true, false},
	} {
		_, table := newDialer()
		older, newer := admit(table, c.id, "paris"), newcomer(table, c.id, "paris", c.outgoing)
		newer.Addr = address(c.host)
		if loser := table.Duplicate(newer); loser == nil || (loser == older) != c.replaces {
			t.Errorf("after %s it closes %+v", name, loser)
		}
	}
}

func TestWhoMakesRoomInAFullTable(t *testing.T) {
	_, table := newDialer()
	alone, redundant := admit(table, 1, "lagos"), admit(table, 2, "paris")
	redundant.LastDataAt, admit(table, 3, "paris").LastDataAt = time.Second, 2*time.Second
	for name, c := range map[string]struct {
		now     time.Duration
		network string
		want    *Peer
	}{
		"a site with many links": {2 * time.Second, "paris", nil},
		"a new site":             {2 * time.Second, "osaka", redundant},
		"anyone, much later":     {UnusedAfter, "paris", alone},
	} {
		if got := table.Victim(c.now, newcomer(table, 4, c.network, false)); !table.Full() || got != c.want {
			t.Errorf("for %s it closes %+v", name, got)
		}
	}
	if err := table.gates.Audit(); err != nil {
		t.Error(err)
	}
}

func TestASeedDialsSlowlyAfterPartingFromASeed(t *testing.T) {
	d, table := newDialer()
	d.Closed(0, newcomer(table, 9, "paris", false), true, true)
	if d.Found(0, []neighbour.Candidate{{Addr: address(1)}, {Addr: address(2)}, {Addr: address(3)}}) {
		t.Error("it would dial at once")
	}
	d.Dial(0, neighbour.Needs{Seeding: true})
	if len(d.out.Actions) != CoolDownDials || d.NextRound() != slowRound {
		t.Errorf("it made %d dials, and the next round is at %v", len(d.out.Actions), d.NextRound())
	}
}

func TestOnlySomeRefusalsBanAnAddress(t *testing.T) {
	for reason, wantDials := range map[protocol.Reason]int{protocol.Ourselves: 1, protocol.BadData: 1, protocol.Full: 2} {
		d, table := newDialer()
		d.Found(0, []neighbour.Candidate{{Addr: address(1)}})
		d.Dial(0, neighbour.Needs{})
		d.Refused(0, newcomer(table, 1, "paris", true), reason)
		d.Dial(time.Hour, neighbour.Needs{})
		if len(d.out.Actions) != wantDials {
			t.Errorf("after %q the address was dialled %d times", reason, len(d.out.Actions))
		}
	}
}
