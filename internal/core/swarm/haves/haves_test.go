package haves

import (
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/choke"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
)

// newAnnouncer returns an announcer for 64 pieces, of which two make a full batch.
func newAnnouncer(have bitset.Set) *Announcer {
	inv := new(inventory.Inventory)
	inv.Load(protocol.Layout{PieceLength: batchBytes / 2, Length: 32 * batchBytes}, have, nil)
	a := New(true, &protocol.Self{}, inv, new(protocol.Outbox))
	a.Load()
	return a
}

func add(a *Announcer, who protocol.Peer, held bitset.Set) *Peer {
	holdings, gate := inventory.NewHoldings(held), gates.NewPeer(&who)
	p := NewPeer(&who, &holdings, &gate, new(choke.Peer))
	a.Add(&p)
	return &p
}

func TestWhatANewPeerHearsFirst(t *testing.T) {
	for name, c := range map[string]struct {
		have    bitset.Set
		dialect protocol.Dialect
		want    []protocol.Kind
	}{
		"nothing, basic": {nil, protocol.Basic, nil},
		"nothing, fast":  {nil, protocol.Fast, []protocol.Kind{protocol.HaveNone}},
		"some, fast":     {bitset.Set{1}, protocol.Fast, []protocol.Kind{protocol.Bitfield}},
		"all, basic":     {bitset.Full(64), protocol.Basic, []protocol.Kind{protocol.Bitfield}},
		"all, fast":      {bitset.Full(64), protocol.Fast, []protocol.Kind{protocol.HaveAll}},
	} {
		a := newAnnouncer(c.have)
		add(a, protocol.Peer{Dialect: c.dialect}, nil)
		if !slices.EqualFunc(a.out.Actions, c.want, func(got protocol.Action, want protocol.Kind) bool { return got.Message.Kind == want }) {
			t.Errorf("%s: it heard %+v", name, a.out.Actions)
		}
	}
}

func TestHowSoonAPeerHearsOfAPiece(t *testing.T) {
	for name, c := range map[string]struct {
		tier              place.Tier
		held              bitset.Set
		pieces            int
		imported, claimed bool
		want              time.Duration
	}{
		"a mate":                          {tier: place.PoP, pieces: 1},
		"a mate that holds it":            {tier: place.PoP, pieces: 1, held: bitset.Set{1}, want: uselessNewsDelay},
		"a far peer":                      {tier: place.World, pieces: 1, want: smallBatchDelay},
		"a far peer, of a full batch":     {tier: place.World, pieces: 2, want: minBatchGap},
		"a far gate, of an import":        {tier: place.World, pieces: 1, imported: true},
		"a far peer that heard our claim": {tier: place.World, pieces: 1, claimed: true},
	} {
		a := newAnnouncer(nil)
		p := add(a, protocol.Peer{At: place.Location{Tier: c.tier}}, c.held)
		for piece := range c.pieces {
			news := News{Piece: piece, Imported: c.imported}
			if c.claimed {
				news.Claimed = []*protocol.Peer{p.Peer}
			}
			a.Announce(0, news)
		}
		var now time.Duration
		for len(a.out.Actions) == 0 && now < time.Minute {
			now += time.Second
			a.Tick(now)
		}
		if now != c.want || len(a.out.Actions) != 1 || 1+len(a.out.Actions[0].Message.Also) != c.pieces {
			t.Errorf("%s heard %+v after %v, want it after %v", name, a.out.Actions, now, c.want)
		}
	}
}
