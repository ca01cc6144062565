package source

import (
	"testing"
	"time"

	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
)

// holder returns a source that holds the only two pieces, both of which are missing.
func holder(role protocol.Role) *Source {
	var inv inventory.Inventory
	inv.Load(protocol.Layout{PieceLength: 1, Length: 2}, nil, nil)
	s := New(&protocol.Peer{Role: role}, new(inventory.Holdings))
	inv.StartCounting(s.Holdings, false)
	inv.AddPiece(s.Holdings, 0)
	inv.AddPiece(s.Holdings, 1)
	s.Queue.JoinGroup(0, new(rate.Gauge))
	return &s
}

func TestAChokingPeerOffersOnlyAllowedPiecesUntilItRejectsThem(t *testing.T) {
	s := holder(protocol.Stock)
	s.Allow(1)
	if !s.Serves() || s.Offers(0) || !s.Offers(1) {
		t.Errorf("with piece 1 allowed: %+v", s)
	}
	s.Reject(0, 1)
	if s.Serves() || s.Offers(1) || !s.Answering() {
		t.Errorf("after the reject: %+v", s)
	}
}

func TestOnlyABlockEndsSilence(t *testing.T) {
	s := holder(protocol.Stock)
	s.Unchoke()
	s.Ask(0, protocol.Block{})
	s.Queue.Remove(0, protocol.Block{})
	s.Reject(0, 0)
	s.CheckSilence(time.Second, time.Second)
	s.Choke(time.Second)
	s.Unchoke()
	if !s.Silent() || !s.Unresponsive() {
		t.Fatalf("rejecting and choking hid its silence: %+v", s)
	}
	s.Deliver(2*time.Second, 1, time.Second)
	if !s.Answering() || s.Unresponsive() {
		t.Errorf("after a block: %+v", s)
	}
}

func TestAnOriginNeedsNoUnchokeAndMayBeSlowToStart(t *testing.T) {
	s := holder(protocol.Origin)
	s.Ask(0, protocol.Block{})
	s.CheckSilence(time.Second, time.Second)
	if !s.Offers(0) || !s.Silent() || s.Unresponsive() {
		t.Errorf("%+v", s)
	}
}

func TestTheDepthOfAQueue(t *testing.T) {
	for name, c := range map[string]struct {
		blocksPerSecond, limit int
		cooperates             bool
		latency                time.Duration
		want                   int
	}{
		"a new peer":          {0, defaultLimit, false, 0, MinDepth},
		"a stock client":      {100, defaultLimit, false, 0, MinDepth + 200},
		"a cooperating peer":  {100, defaultLimit, true, 0, MinDepth + 20},
		"a peer with a limit": {100, 7, false, 0, 7},
		"a swamped downlink":  {100, defaultLimit, false, SwampedLatency, 1},
	} {
		var q Queue
		q.SetLimit(c.limit)
		q.Rate.Add(0, c.blocksPerSecond*protocol.BlockSize)
		if got := q.Depth(0, c.cooperates, rate.Average(c.latency), protocol.BlockSize); got != c.want {
			t.Errorf("%s gets %d requests, want %d", name, got, c.want)
		}
	}
}
