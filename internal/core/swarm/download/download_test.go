package download

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/blame"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/requests"
	"hither/internal/core/swarm/source"
)

// newDownloader returns a downloader that lacks every piece. The import rule is off.
func newDownloader(t *testing.T, pieces, blocks int) *Downloader {
	self, inv, out, rng := new(protocol.Self), new(inventory.Inventory), new(protocol.Outbox), rand.New(rand.NewPCG(1, 1))
	inv.Load(protocol.Layout{PieceLength: blocks * protocol.BlockSize, Length: int64(pieces * blocks * protocol.BlockSize)}, nil, nil)
	table := requests.New(0, 0, inv, out)
	rule := imports.New(imports.Config{Self: self, Inventory: inv, Progress: table, Out: out})
	rule.Load(0)
	t.Cleanup(func() {
		if err := table.Audit(); err != nil {
			t.Error(err)
		}
	})
	return New(Config{Self: self, Inventory: inv, Requests: table, Rule: rule, Blame: new(blame.Record), Out: out, Rand: rng})
}

// meet adds a peer that holds some pieces and chokes us.
func meet(d *Downloader, dialect protocol.Dialect, held bitset.Set) *Peer {
	holdings := inventory.NewHoldings(held)
	src := source.New(&protocol.Peer{Dialect: dialect}, &holdings)
	rule := imports.NewPeer(&src, nil)
	p := NewPeer(&src, &rule, 0)
	d.Requests.Add(&src)
	d.Rule.Add(&rule)
	d.Add(&p)
	d.Count(0, &p)
	return &p
}

func say(d *Downloader, p *Peer, kind protocol.Kind) *Peer {
	d.Receive(0, p, &protocol.Message{Kind: kind})
	return p
}

// expectOwed checks the piece of each request that is outstanding at a peer.
func expectOwed(t *testing.T, p *Peer, want ...int) {
	t.Helper()
	var got []int
	for _, r := range p.source.Queue.Requests() {
		got = append(got, r.Piece)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the peer owes blocks of %v, want %v", got, want)
	}
}

func TestPrioritiesComeBeforeRarity(t *testing.T) {
	d := newDownloader(t, 6, 1)
	meet(d, protocol.Fast, bitset.Set{0b111100})
	meet(d, protocol.Fast, bitset.Set{0b110100})
	d.Prefer(0, []int{5}, bitset.Set{0b010000}, bitset.Set{0b000001})
	expectOwed(t, say(d, meet(d, protocol.Fast, bitset.Full(6)), protocol.Unchoke), 5, 4, 1, 3)
}

func TestAChokeDropsRequestsOnlyWithoutTheFastExtension(t *testing.T) {
	for dialect, want := range map[protocol.Dialect][]int{protocol.Basic: nil, protocol.Fast: {0, 0}} {
		d := newDownloader(t, 1, 2)
		p := say(d, meet(d, dialect, bitset.Full(1)), protocol.Unchoke)
		expectOwed(t, say(d, p, protocol.Choke), want...)
	}
}

func TestAnIdlePeerIsAskedForLateBlocksSoonerInTheEndGame(t *testing.T) {
	for pieces, late := range map[int]time.Duration{1: endGameLateAfter, 2: LateAfter} {
		d := newDownloader(t, pieces, 2)
		say(d, meet(d, protocol.Fast, bitset.Set{1}), protocol.Unchoke)
		idle := say(d, meet(d, protocol.Fast, bitset.Set{1}), protocol.Unchoke)
		d.Tick(late - 1)
		expectOwed(t, idle)
		d.Tick(late)
		expectOwed(t, idle, 0, 0)
	}
}

func TestInterestFollowsTheSelection(t *testing.T) {
	d := newDownloader(t, 2, 1)
	p := say(d, meet(d, protocol.Fast, bitset.Set{0b01}), protocol.Unchoke)
	for _, wanted := range []bool{false, true} {
		var want []int
		if wanted {
			want = []int{0}
		}
		_, grew := d.Select(0, want, []int{0})
		d.Reconsider(0, p)
		if grew != wanted || p.Interested() != wanted {
			t.Errorf("wanted: %v; grew: %v; interested: %v", wanted, grew, p.Interested())
		}
		expectOwed(t, p, want...)
	}
}

func TestAPieceBeyondTheEndIsAReasonToClose(t *testing.T) {
	d := newDownloader(t, 2, 1)
	reason := d.Receive(0, meet(d, protocol.Fast, nil), &protocol.Message{Kind: protocol.Bitfield, Pieces: bitset.Set{0b100}})
	if reason != protocol.BadMessage {
		t.Errorf("the reason is %q", reason)
	}
}
