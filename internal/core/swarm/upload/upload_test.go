package upload

import (
	"math/rand/v2"
	"slices"
	"testing"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/haves"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
)

// A host is the upload side of a swarm of three pieces, each of four blocks.
type host struct {
	*Slots
	sender *Sender
	gates  *gates.Gates
}

func newHost(have bitset.Set, bytesPerSecond int64) host {
	self := protocol.NewSelf(protocol.ID{}, place.Place{Network: "turin"})
	inv, out, rng := new(inventory.Inventory), new(protocol.Outbox), rand.New(rand.NewPCG(1, 1))
	inv.Load(protocol.Layout{PieceLength: 4 * protocol.BlockSize, Length: 12 * protocol.BlockSize}, have, nil)
	h := host{sender: NewSender(0, bytesPerSecond, 0, inv, out), gates: gates.New(&self, inv, out, rng)}
	h.Slots = NewSlots(Config{
		Slots: 2, MaxSlots: 2,
		Self: &self, Inventory: inv, Home: h.gates.Home(), Haves: haves.New(true, &self, inv, out), Sender: h.sender, Out: out, Rand: rng,
	})
	return h
}

// meet adds an interested peer that has the fast extension, and runs the choker.
func (h host) meet(network string, role protocol.Role) *Peer {
	at := h.cfg.Self.Place.Locate(place.Place{Network: network})
	who := &protocol.Peer{Conn: protocol.Conn(len(h.peers)), At: at, Role: role, Dialect: protocol.Fast}
	gate := gates.NewPeer(who)
	p := NewPeer(who, new(inventory.Holdings), &gate, nil)
	h.cfg.Inventory.StartCounting(p.holdings, false)
	h.gates.Add(&gate)
	h.Add(&p)
	h.UpdateSite(gate.Site())
	h.SetInterested(&p, true)
	h.Rechoke(0)
	return &p
}

func (h host) request(p *Peer, pieces ...int) {
	for _, piece := range pieces {
		h.sender.Request(0, p, protocol.Block{Piece: piece, Length: protocol.BlockSize})
	}
}

// expect checks the pieces that our messages of one kind have named.
func (h host) expect(t *testing.T, kind protocol.Kind, want ...int) {
	t.Helper()
	var got []int
	for _, a := range h.cfg.Out.Actions {
		if a.Message.Kind == kind {
			got = append(got, a.Message.Piece)
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("messages of kind %d named %v, want %v", kind, got, want)
	}
}

func TestAChokedPeerMayFinishItsPiece(t *testing.T) {
	h := newHost(bitset.Set{0b011}, 1) // The limit keeps requests in the queue.
	p := h.meet("paris", protocol.Stock)
	h.request(p, 0, 1, 2)
	h.expect(t, protocol.Reject, 2)
	h.sender.choke(p)
	h.expect(t, protocol.AllowedFast, 0)
	h.expect(t, protocol.Reject, 2, 1)
}

func TestTheDriverGetsOnlyAFewBlocksAtATime(t *testing.T) {
	h := newHost(bitset.Full(3), 0)
	p := h.meet("paris", protocol.Stock)
	h.request(p, 0, 0, 0, 0, 1, 2)
	h.expect(t, protocol.Piece, 0, 0, 0, 0)
	h.sender.Cancel(p, protocol.Block{Piece: 1, Length: protocol.BlockSize})
	h.sender.Sent(0, p, 1)
	h.expect(t, protocol.Piece, 0, 0, 0, 0, 2)
	h.expect(t, protocol.Reject, 1)
}

func TestASeedMakesFarImportersTakeSlotsButNotItsMates(t *testing.T) {
	for _, seed := range []bool{false, true} {
		h := newHost(nil, 0)
		if seed {
			h = newHost(bitset.Full(3), 0)
		}
		h.meet("lagos", protocol.Cooperating)
		h.meet("paris", protocol.Stock)
		mate, importer := h.meet("turin", protocol.Cooperating), h.meet("lagos", protocol.Cooperating)
		if mate.access != unchoked || (importer.access == unchoked) == seed {
			t.Errorf("seed %v: the mate's access is %d, and the importer's %d", seed, mate.access, importer.access)
		}
	}
}

func TestAnIdlePeerMakesRoomForAWaitingOne(t *testing.T) {
	h := newHost(bitset.Full(3), 0)
	h.request(h.meet("paris", protocol.Stock), 0)
	h.meet("paris", protocol.Stock)
	waiting := h.meet("paris", protocol.Stock)
	if waiting.access == unchoked {
		t.Fatal("three peers share two slots")
	}
	h.Review(idleAfter / 2)
	if h.Stale() {
		t.Fatal("a slot is given away too soon")
	}
	h.sender.Sent(idleAfter/2, h.peers[0], 1)
	h.Review(idleAfter)
	h.Rechoke(idleAfter)
	if waiting.access != unchoked {
		t.Error("the waiting peer is still choked")
	}
}

func TestSpareCapacityGoesToTheFewThatKeepTheUplinkBusy(t *testing.T) {
	for mates := range busyPeers + 1 {
		h := newHost(bitset.Full(3), 0)
		for range mates {
			h.request(h.meet("turin", protocol.Cooperating), 0)
		}
		for range 2 * busyPeers {
			h.SetNeedsSpare(0, h.meet("lagos", protocol.Cooperating), true)
		}
		h.OfferSpare(0)
		h.expect(t, protocol.OfferSpare, make([]int, busyPeers-mates)...)
	}
}

func TestAVerdictOnTheUplinkHoldsUntilItIsTwiceAsFast(t *testing.T) {
	const pieceLength, mates = 1000, 2 * gates.FewMates
	var u uplink
	for _, c := range []struct {
		bytesPerSecond float64
		want           uplink
	}{
		{100_000, uplink{}},
		{1500, uplink{crowded: true}},
		{500, uplink{slow: true, crowded: true}},
		{1500, uplink{slow: true, crowded: true}},
		{100_000, uplink{crowded: true}},
		{200_000, uplink{}},
	} {
		u = u.judge(c.bytesPerSecond, pieceLength, mates)
		if u != c.want {
			t.Fatalf("at %v bytes a second it is %+v, want %+v", c.bytesPerSecond, u, c.want)
		}
	}
}
