package swarm

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/protocol"
)

func (a *remote) skips(pieces ...int) *remote {
	set := bitset.New(a.s.inventory.Pieces())
	set.Union(setOf(pieces))
	a.step(Received{a.conn, protocol.Message{Kind: protocol.Skips, Pieces: set}})
	return a
}

// listens gives the remote an address at which others can dial it.
func (a *remote) listens() *remote {
	a.s.dialer.Connected(&a.s.byConn[a.conn].link, a.addr().Port())
	return a
}

// toldSet returns the pieces that our Skips or Defers have left the remote with.
func (a *remote) toldSet(kind protocol.Kind) []int {
	set := bitset.New(a.s.inventory.Pieces())
	for _, m := range a.heard {
		if m.Kind == kind {
			copy(set[m.Piece/64:], m.Pieces)
		}
	}
	return slices.Collect(set.All())
}

func TestAMateHasNoTurnAtAPieceThatItSkips(t *testing.T) {
	sc := newScenario(t, "turin", 16, 1, Defaults())
	mate := sc.hither("turin")
	ours, theirs := sc.inLine(0, mate), sc.inLine(1, mate)
	mate.skips(theirs...).skips(theirs[0], theirs[1]) // It changes its mind about the rest.
	far := sc.stock("paris", upTo(16)...).serving(fast)
	sc.wait(imports.MinTurn / 2)
	sc.expect("imported at once", far.got(protocol.Request), slices.Sorted(slices.Values(append(ours, theirs[:2]...)))...)
}

func TestCooperatingPeersHearOfEachChangeInSpans(t *testing.T) {
	const pieces = 2*protocol.MaxSpan + 1
	sc := newScenario(t, "turin", 0, 0, Defaults())
	early, stock := sc.hither("turin"), sc.stock("turin")
	sc.step(Loaded{Layout: protocol.Layout{PieceLength: protocol.BlockSize, Length: pieces * protocol.BlockSize}, Skip: setOf([]int{1, 2, pieces - 1})})
	early.heard = slices.DeleteFunc(early.heard, func(m protocol.Message) bool { return m.Kind != protocol.Skips })
	if len(early.heard) != 2 {
		t.Fatalf("two spans took %d messages", len(early.heard))
	}
	sc.step(Selected{Want: []int{1, pieces - 1}, Skip: []int{protocol.MaxSpan}})
	sc.expect("known to a peer from before the load", early.toldSet(protocol.Skips), 2, protocol.MaxSpan)
	sc.expect("known to a new peer", sc.hither("turin").toldSet(protocol.Skips), 2, protocol.MaxSpan)
	sc.expect("known to a stock peer", stock.toldSet(protocol.Skips))

	early.step(Received{early.conn, protocol.Message{Kind: protocol.Skips, Pieces: bitset.New(protocol.MaxSpan + 1)}})
	if early.closed != protocol.BadMessage {
		t.Errorf("a span that is too long closed the link for %q", early.closed)
	}
}

func TestAHostThatSkipsIsOnNoRoster(t *testing.T) {
	sc := newScenario(t, "turin", 2, 1, Defaults())
	sc.step(Selected{Skip: []int{1}})
	whole := sc.hither("turin")
	for range gates.MeshLimit {
		sc.hither("turin").skips(0)
	}
	sc.wait(busyTick)
	heard := sc.hither("turin").heard
	got := heard[slices.IndexFunc(heard, func(m protocol.Message) bool { return m.Kind == protocol.Roster })].Gates
	if len(got) != 1 || got[0].Score != whole.score() {
		t.Errorf("the roster is %v", got)
	}
}

func TestInALargeSiteAHostImportsWhatTooFewAboveItWant(t *testing.T) {
	sc := newScenario(t, "turin", 3, 1, Defaults())
	for range gates.MeshLimit + gates.PerSite {
		sc.hither("turin").skips(0)
	}
	sc.wait(busyTick)
	far := sc.hither("paris", 0, 1, 2).serving(fast)
	sc.wait(imports.WarmUpTime)
	sc.expect("imported by the only host that skips nothing", far.got(protocol.Request), 0, 1, 2)

	sc = newScenario(t, "turin", 3, 1, Defaults())
	sc.step(Selected{Skip: []int{2}})
	for sc.s.gates.Deferred().Count() == 0 {
		sc.hither("turin").skips(0)
		sc.wait(busyTick)
	}
	far = sc.hither("paris", 0, 1, 2).serving(fast)
	sc.wait(10 * time.Second)
	sc.expect("imported", far.got(protocol.Request), 0)
	sc.expect("said to be deferred", far.toldSet(protocol.Defers), 1)
	sc.finishWithin(sc.s.imports.Claims.LongPatience()) // It stands in, since the others bring nothing.
}

func TestAMateThatSeeksIsReferredToThoseAboveItThatWantItsPieces(t *testing.T) {
	sc := newScenario(t, "turin", 2, 1, Defaults())
	seeker, whole := sc.hither("turin").skips(1).listens(), sc.hither("turin").listens()
	for range gates.PerSite {
		sc.hither("turin").skips(0).listens()
	}
	sc.step(Received{seeker.conn, protocol.Message{Kind: protocol.Defers, On: true}})
	sc.wait(busyTick)
	if last := seeker.heard[len(seeker.heard)-1]; last.Kind != protocol.Referral || len(last.Gates) != 1 || last.Gates[0].Addr != whole.addr() {
		t.Errorf("it heard %+v", last)
	}
}

func TestReferredHostsAreDialledAFewAtATime(t *testing.T) {
	policy := Defaults()
	policy.Neighbours = gates.MeshLimit
	sc := newScenario(t, "turin", 2, 1, policy)
	for range gates.MeshLimit {
		sc.hither("turin").skips(0)
	}
	var hosts []protocol.Gate
	for i := range gates.PerSite + 1 {
		hosts = append(hosts, protocol.Gate{Addr: netip.AddrPortFrom(netip.MustParseAddr("10.9.9.9"), uint16(1+i)), Score: uint64(i)})
	}
	sc.step(Received{0, protocol.Message{Kind: protocol.Referral, Gates: hosts}})
	dialled := func(host protocol.Gate) bool {
		return slices.ContainsFunc(sc.other, func(a protocol.Action) bool { return a.Op == protocol.Dial && a.Addr == host.Addr })
	}
	sc.wait(busyTick)
	if sc.count(protocol.Dial) != gates.PerSite || dialled(hosts[gates.PerSite]) {
		t.Fatalf("it did %+v", sc.other)
	}
	sc.step(DialFailed{hosts[0].Addr})
	sc.wait(busyTick)
	if !dialled(hosts[gates.PerSite]) {
		t.Error("no host took the place of one that does not answer")
	}
}
