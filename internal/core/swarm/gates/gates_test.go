package gates

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rank"
)

var turin = place.Place{Network: "turin"}

// newHost returns the view of a host in Turin that lacks both of two pieces, and skips some of them.
func newHost(skip bitset.Set) *Gates {
	self, inv := protocol.NewSelf(protocol.ID{0xff}, turin), new(inventory.Inventory)
	inv.Load(protocol.Layout{PieceLength: 1, Length: 2}, nil, skip)
	return New(&self, inv, new(protocol.Outbox), rand.New(rand.NewPCG(1, 1)))
}

// addMates adds n cooperating peers in Turin. They all score higher than the host, or all lower.
func addMates(g *Gates, n int, higher bool) {
	for i := 1000 * len(g.peers); n > 0; i++ {
		id := protocol.ID{byte(i), byte(i >> 8), byte(i >> 16)}
		key := rank.NewKey(turin, id)
		if (key.Score() > g.self.RankKey.Score()) == higher {
			p := NewPeer(&protocol.Peer{Conn: protocol.Conn(len(g.peers)), ID: id, At: turin.Locate(turin), Role: protocol.Cooperating, RankKey: key})
			g.Add(&p)
			n--
		}
	}
}

func elect(g *Gates) Result { return g.Elect(0, neighbour.New(neighbour.Policy{}, g.rng), false) }

func TestWhoIsAGate(t *testing.T) {
	for name, c := range map[string]struct {
		higher, lower      int
		isGate, restricted bool
	}{
		"the lowest host of a mesh":         {MeshLimit - 1, 0, true, false},
		"the last gate of a large site":     {PerSite - 1, MeshLimit, true, true},
		"the next host below the last gate": {PerSite, MeshLimit, false, true},
	} {
		g := newHost(nil)
		addMates(g, c.higher, true)
		addMates(g, c.lower, false)
		elect(g)
		if g.IsGate() != c.isGate || g.Restricted() != c.restricted || g.Undecided(0) != c.restricted || g.Undecided(probation) {
			t.Errorf("%s is a gate: %v; restricted: %v; undecided: %v", name, g.IsGate(), g.Restricted(), g.Undecided(0))
		}
	}
}

func TestAHostBecomesAGateWhenOneLeaves(t *testing.T) {
	g := newHost(nil)
	addMates(g, PerSite, true)
	addMates(g, MeshLimit, false)
	elect(g)
	g.peers[0].Closed = true
	g.LeaveSite(g.peers[0])
	g.Sweep()
	if !g.Stale() {
		t.Fatal("no election is due")
	}
	elect(g)
	if err := g.Audit(); err != nil || !g.IsGate() {
		t.Errorf("it is a gate: %v; the audit says %v", g.IsGate(), err)
	}
}

func TestAHostTakesBackAPieceThatTooFewAboveItWant(t *testing.T) {
	g := newHost(bitset.Set{0b10})
	addMates(g, MeshLimit, true)
	elect(g)
	if !g.Deferred().Has(0) || g.Deferred().Has(1) || g.IsGate() {
		t.Fatalf("it defers %b, and is a gate: %v", g.Deferred(), g.IsGate())
	}
	for _, p := range g.peers[PerSite-1:] {
		g.Receive(p, &protocol.Message{Kind: protocol.Skips, Pieces: bitset.Set{0b01}})
	}
	if result := elect(g); !slices.Equal(result.Undeferred, []int{0}) || !g.IsGate() || g.HasTurn(g.peers[PerSite], 0) {
		t.Errorf("the result is %+v, and it is a gate: %v", result, g.IsGate())
	}
}

func TestALeadIsDialledByAGateAndPassedOnByOthers(t *testing.T) {
	seed := netip.MustParseAddrPort("10.9.9.9:1")
	for _, higher := range []int{0, PerSite} {
		g := newHost(nil)
		addMates(g, higher, true)
		addMates(g, MeshLimit, false)
		elect(g)
		g.out.Actions = nil
		g.Receive(g.peers[len(g.peers)-1], &protocol.Message{Kind: protocol.Lead, Gates: []protocol.Gate{{Addr: seed}}})
		passedOn := len(g.out.Actions) == 1 && int(g.out.Actions[0].Conn) < higher
		dialled := slices.ContainsFunc(elect(g).Dial, func(c neighbour.Candidate) bool { return c.Addr == seed })
		if dialled != (higher == 0) || passedOn == dialled {
			t.Errorf("below %d hosts, dialled: %v; passed on: %v", higher, dialled, passedOn)
		}
	}
}

func TestWantedByEnoughAgreesWithACount(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for n := range 4 * PerSite {
		peers := make([]*Peer, n)
		for i := range peers {
			peers[i] = &Peer{skips: spanSet{Set: bitset.Set{rng.Uint64()}}}
		}
		got := bitset.Set{wantedByEnough(peers, 0)}
		for piece := range 64 {
			wanting := slices.DeleteFunc(slices.Clone(peers), func(p *Peer) bool { return p.skips.Has(piece) })
			if got.Has(piece) != (len(wanting) >= PerSite) {
				t.Fatalf("%d of %d want piece %d, and enough is %v", len(wanting), n, piece, got.Has(piece))
			}
		}
	}
}

func TestSpansKeepACopyEqualToItsSet(t *testing.T) {
	const pieces = 3*protocol.MaxSpan + 1
	rng, set := rand.New(rand.NewPCG(1, 2)), bitset.New(pieces)
	var copied spanSet
	for range 200 {
		old, piece := slices.Clone(set), rng.IntN(pieces)
		set[piece/64] ^= 1 << (piece % 64)
		messages := changedSpans(protocol.Skips, old, set)
		if len(messages) != 1 {
			t.Fatalf("one change took %d messages", len(messages))
		}
		copied.update(&messages[0])
		if copied.size != set.Count() || !slices.Equal(slices.Collect(copied.All()), slices.Collect(set.All())) {
			t.Fatalf("the copy differs after a change of piece %d", piece)
		}
	}
}
