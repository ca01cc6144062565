package imports

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/place"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/inventory"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rank"
	"hither/internal/core/swarm/rate"
	"hither/internal/core/swarm/source"
)

const pieces = 32

// A host is the rule alone, with no choker and no requests. It plays the rule's Progress and Dials.
type host struct {
	*Rule
	t        *testing.T
	now      time.Duration
	dialling bool // A dial to a mate is under way.
}

func (*host) Latency() rate.Average      { return 0 }
func (*host) Rate(time.Duration) float64 { return 0 }
func (*host) RateLimited() bool          { return false }
func (*host) LastBlockAt() time.Duration { return 0 }
func (*host) Starved(time.Duration) bool { return false }
func (h *host) Dialling(place.Cost) bool { return h.dialling }

// newHost returns a host in Turin that lacks every piece.
func newHost(t *testing.T) *host {
	self := protocol.NewSelf(protocol.ID{0xff}, place.Place{Network: "turin"})
	inv, out, rng := new(inventory.Inventory), new(protocol.Outbox), rand.New(rand.NewPCG(1, 1))
	inv.Load(protocol.Layout{PieceLength: protocol.BlockSize, Length: pieces * protocol.BlockSize}, nil, nil)
	h := &host{t: t}
	h.Rule = New(Config{
		Enabled: true, MaxSlowdown: 4,
		Self: &self, Inventory: inv, Gates: gates.New(&self, inv, out, rng), Progress: h, Dials: h, Out: out, Rand: rng,
	})
	h.Load(0)
	return h
}

// meet adds a cooperating peer that holds some pieces and chokes us.
func (h *host) meet(network string, held ...int) *Peer {
	at, id := place.Place{Network: network}, protocol.ID{byte(len(h.peers))}
	who := &protocol.Peer{
		Conn: protocol.Conn(len(h.peers)), At: h.Self.Place.Locate(at), RankKey: rank.NewKey(at, id), Role: protocol.Cooperating,
	}
	src, gate := source.New(who, &inventory.Holdings{Known: true}), gates.NewPeer(who)
	p := NewPeer(&src, &gate)
	h.Gates.Add(&gate)
	h.Add(&p)
	h.Inventory.StartCounting(p.holdings, !h.Self.IsFar(who))
	h.Count(h.now, &p)
	for _, piece := range held {
		h.Inventory.AddPiece(p.holdings, piece)
		h.HeldBy(h.now, &p, piece)
	}
	return &p
}

// wait lets time pass, and then reviews the rule.
func (h *host) wait(d time.Duration) {
	h.now += d
	h.Review(h.now)
	h.BreakDeadlock(h.now)
}

func (h *host) expect(from *Peer, piece int, want Verdict) {
	h.t.Helper()
	if got := h.MayFetch(h.now, from, piece); got != want {
		h.t.Fatalf("at %v the verdict on piece %d is %+v, want %+v", h.now, piece, got, want)
	}
	if err := h.Audit(); err != nil {
		h.t.Fatal(err)
	}
}

// pieceWhere returns a piece for which the mate is ahead of us in line, or one for which it is not.
func (h *host) pieceWhere(mate *Peer, ahead bool) (piece int) {
	for h.isAhead(mate, piece) != ahead {
		piece++
	}
	return piece
}

// heard returns the connections that we have sent a kind of message on.
func (h *host) heard(kind protocol.Kind) (conns []protocol.Conn) {
	for _, a := range h.Out.Actions {
		if a.Message.Kind == kind {
			conns = append(conns, a.Conn)
		}
	}
	return conns
}

func TestACheaperHolderHidesAPieceUntilItLags(t *testing.T) {
	h := newHost(t)
	mate, far := h.meet("turin", 0), h.meet("paris", 0)
	h.expect(mate, 0, Verdict{})
	h.expect(far, 0, Verdict{Obstacle: HeldNearer})
	h.wait(LagAfter - 1)
	h.expect(far, 0, Verdict{Obstacle: HeldNearer})
	h.wait(1)
	h.expect(far, 0, Verdict{})
	h.Levels.FirstUnchoke(h.now, mate)
	h.expect(far, 0, Verdict{Obstacle: HeldNearer})
}

func TestAClaimIsHonouredUntilItIsOverdue(t *testing.T) {
	h := newHost(t)
	mate := h.meet("turin")
	piece := h.pieceWhere(mate, false)
	far := h.meet("paris", piece)
	h.ReceiveClaim(0, mate, piece)
	h.wait(MinPatience - 1)
	h.expect(far, piece, Verdict{Obstacle: Claimed})
	h.wait(1)
	h.expect(far, piece, Verdict{})
}

func TestAHostThatIsNoGateImportsOnlyInTheirPlace(t *testing.T) {
	h := newHost(t)
	mate, roster := h.meet("turin"), protocol.Message{Kind: protocol.Roster}
	for i := range uint64(gates.PerSite) {
		roster.Gates = append(roster.Gates, protocol.Gate{Score: math.MaxUint64 - i})
	}
	h.Gates.Receive(mate.gate, &roster)
	h.Gates.Elect(0, nil, false)
	h.UpdateDuty(0)
	piece := h.pieceWhere(mate, false)
	far := h.meet("paris", piece)
	h.wait(h.Claims.LongPatience() - 1)
	h.expect(far, piece, Verdict{Obstacle: NotImporter})
	h.wait(1)
	h.expect(far, piece, Verdict{})
}

func TestTheSecondInLineWaitsOneTurn(t *testing.T) {
	h := newHost(t)
	mate := h.meet("turin")
	ours, theirs := h.pieceWhere(mate, false), h.pieceWhere(mate, true)
	far := h.meet("paris", ours, theirs)
	h.expect(far, ours, Verdict{})
	h.wait(MinTurn - 1)
	h.expect(far, theirs, Verdict{Obstacle: NotOurTurn})
	h.wait(1)
	h.expect(far, theirs, Verdict{Turn: 1})
}

func TestANewHostWaitsForItsDialsToMatesButNotForEver(t *testing.T) {
	h := newHost(t)
	h.dialling = true
	far := h.meet("paris", 0)
	h.expect(far, 0, Verdict{Obstacle: WarmingUp})
	h.wait(WarmUpTime)
	h.expect(far, 0, Verdict{})
}

func TestADeadlockLiftsTheRuleForAWhile(t *testing.T) {
	h := newHost(t)
	h.meet("turin", 0).source.Unchoke()
	far := h.meet("paris", 0)
	far.source.Unchoke()
	h.wait(MinDeadlock - 1)
	h.expect(far, 0, Verdict{Obstacle: HeldNearer})
	h.wait(1)
	h.expect(far, 0, Verdict{})
	h.wait(MinDeadlock / 2)
	h.expect(far, 0, Verdict{Obstacle: HeldNearer})
}

func TestOurClaimAndItsReleaseGoOnlyToCheaperMates(t *testing.T) {
	h := newHost(t)
	mate, far := h.meet("turin"), h.meet("paris", 0)
	h.meet("lagos")
	for range 2 {
		h.OwnClaims.Claim(0, far, 0)
	}
	h.OwnClaims.Release(0)
	want := []protocol.Conn{mate.Conn}
	if !slices.Equal(h.heard(protocol.Claim), want) || !slices.Equal(h.heard(protocol.Release), want) {
		t.Errorf("we did %+v", h.Out.Actions)
	}
}

func TestWhoGivesWayWhenClaimsCross(t *testing.T) {
	for name, c := range map[string]struct {
		mateAhead bool
		after     time.Duration
		received  int
		want      bool
	}{
		"the later in line":             {true, 0, 1, true},
		"not the earlier":               {false, 0, 0, false},
		"not one that is half done":     {true, 0, 4, false},
		"not one with a slow source":    {true, MaxTurn, 1, false},
		"one whose source sent nothing": {true, MaxTurn, 0, true},
	} {
		h := newHost(t)
		mate := h.meet("turin")
		piece := h.pieceWhere(mate, c.mateAhead)
		h.OwnClaims.Claim(0, h.meet("paris", piece), piece)
		if got := h.GivesWay(c.after, mate, piece, c.received, 8); got != c.want {
			t.Errorf("%s: it gives way: %v", name, got)
		}
	}
}

func TestSpareCapacityIsUsedOnlyOnceItIsBothNeededAndOffered(t *testing.T) {
	h := newHost(t)
	h.meet("turin", slices.Collect(bitset.Full(pieces/2).All())...)
	far := h.meet("paris", 0)
	far.source.OffersSpare = true
	h.expect(far, 0, Verdict{Obstacle: HeldNearer})
	h.Spare.Review(SpareDelay)
	h.expect(far, 0, Verdict{})
	far.source.OffersSpare = false
	h.expect(far, 0, Verdict{Obstacle: HeldNearer})
	if got := h.heard(protocol.NeedSpare); !slices.Equal(got, []protocol.Conn{far.Conn}) {
		t.Errorf("we asked %v", got)
	}
}
