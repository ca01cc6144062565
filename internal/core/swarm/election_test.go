package swarm

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
)

func (a *actor) skips(pieces ...int) *actor {
	set := bitset.New(a.s.pieces)
	set.Union(setOf(pieces))
	a.step(Received{a.conn, Message{Kind: Skips, Pieces: set}})
	return a
}

// listens gives the actor an address at which others can dial it.
func (a *actor) listens() *actor {
	a.s.listensAt(a.s.byConn[a.conn], a.addr())
	return a
}

// mirrored returns the pieces that our Skips or Defers have left the actor with.
func (a *actor) mirrored(kind Kind) []int {
	var c mirror
	for _, m := range a.heard {
		if m.Kind == kind {
			c.update(m)
		}
	}
	return slices.Collect(c.All())
}

func TestAMateHasNoTurnAtAPieceThatItSkips(t *testing.T) {
	st := tell(t, "turin", 16, 1, Defaults())
	mate := st.hither("turin")
	ours, theirs := st.inLine(0, mate), st.inLine(1, mate)
	mate.skips(theirs...).skips(theirs[0], theirs[1]) // It changes its mind about the rest.
	far := st.stock("paris", upTo(16)...).serving(fast)
	st.wait(minTurn / 2)
	st.expect("imported at once", far.got(Request), slices.Sorted(slices.Values(append(ours, theirs[:2]...)))...)
}

func TestPeersOfOursHearOfEachChangeInSpans(t *testing.T) {
	const pieces = 2*MaxSpan + 1
	st := tell(t, "turin", 0, 0, Defaults())
	early, stock := st.hither("turin"), st.stock("turin")
	st.step(Loaded{Layout: Layout{PieceLength: BlockSize, Length: pieces * BlockSize}, Skip: setOf([]int{1, 2, pieces - 1})})
	early.heard = slices.DeleteFunc(early.heard, func(m Message) bool { return m.Kind != Skips })
	if len(early.heard) != 2 {
		t.Fatalf("two spans took %d messages", len(early.heard))
	}
	st.step(Selected{Want: []int{1, pieces - 1}, Skip: []int{MaxSpan}})
	st.expect("known to a peer from before the load", early.mirrored(Skips), 2, MaxSpan)
	st.expect("known to a new peer", st.hither("turin").mirrored(Skips), 2, MaxSpan)
	st.expect("known to a stock peer", stock.mirrored(Skips))

	early.step(Received{early.conn, Message{Kind: Skips, Pieces: bitset.New(MaxSpan + 1)}})
	if early.closed != BadMessage {
		t.Errorf("a span that is too long closed the link for %q", early.closed)
	}
}

func TestAHostThatSkipsIsOnNoRoster(t *testing.T) {
	st := tell(t, "turin", 2, 1, Defaults())
	st.step(Selected{Skip: []int{1}})
	whole := st.hither("turin")
	for range meshLimit {
		st.hither("turin").skips(0)
	}
	st.wait(busyTick)
	if got := st.s.gates.roster; len(got) != 1 || got[0].Score != st.s.byConn[whole.conn].rank.score() {
		t.Errorf("the roster is %v", got)
	}
}

func TestInALargeSiteAHostImportsWhatTooFewAboveItWant(t *testing.T) {
	st := tell(t, "turin", 3, 1, Defaults())
	for range meshLimit + Gates {
		st.hither("turin").skips(0)
	}
	st.wait(busyTick)
	far := st.hither("paris", 0, 1, 2).serving(fast)
	st.wait(settleTime)
	st.expect("imported by the only host that skips nothing", far.got(Request), 0, 1, 2)

	st = tell(t, "turin", 3, 1, Defaults())
	st.step(Selected{Skip: []int{2}})
	for st.s.election.deferred.Count() == 0 {
		st.hither("turin").skips(0)
		st.wait(busyTick)
	}
	far = st.hither("paris", 0, 1, 2).serving(fast)
	st.wait(10 * time.Second)
	st.expect("imported", far.got(Request), 0)
	st.expect("said to be deferred", far.mirrored(Defers), 1)
	st.finishWithin(st.s.longPatience()) // It stands in, since the others bring nothing.
}

func TestAMateThatSeeksIsReferredToThoseAboveItThatWantItsPieces(t *testing.T) {
	st := tell(t, "turin", 2, 1, Defaults())
	seeker, whole := st.hither("turin").skips(1).listens(), st.hither("turin").listens()
	for range Gates {
		st.hither("turin").skips(0).listens()
	}
	st.step(Received{seeker.conn, Message{Kind: Defers, On: true}})
	st.wait(busyTick)
	if last := seeker.heard[len(seeker.heard)-1]; last.Kind != Referral || len(last.Gates) != 1 || last.Gates[0].Addr != whole.addr() {
		t.Errorf("it heard %+v", last)
	}
}

func TestReferredHostsAreDialledAFewAtATime(t *testing.T) {
	policy := Defaults()
	policy.Neighbours = meshLimit
	st := tell(t, "turin", 2, 1, policy)
	for range meshLimit {
		st.hither("turin").skips(0)
	}
	var hosts []Gate
	for i := range Gates + 1 {
		hosts = append(hosts, Gate{Addr: netip.AddrPortFrom(netip.MustParseAddr("10.9.9.9"), uint16(1+i)), Score: uint64(i)})
	}
	st.step(Received{0, Message{Kind: Referral, Gates: hosts}})
	dialled := func(host Gate) bool {
		return slices.ContainsFunc(st.other, func(a Action) bool { return a.Op == Dial && a.Addr == host.Addr })
	}
	if st.wait(busyTick); st.count(Dial) != Gates || dialled(hosts[Gates]) {
		t.Fatalf("it did %+v", st.other)
	}
	st.step(DialFailed{hosts[0].Addr})
	if st.wait(busyTick); !dialled(hosts[Gates]) {
		t.Error("no host took the place of one that does not answer")
	}
}

func TestWantedByEnoughAgreesWithACount(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for n := range 4 * Gates {
		peers := make([]*peer, n)
		for i := range peers {
			peers[i] = &peer{ballot: ballot{skips: mirror{Set: bitset.Set{rng.Uint64()}}}}
		}
		got := bitset.Set{wantedByEnough(peers, 0)}
		for piece := range 64 {
			wanting := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return p.ballot.skips.Has(piece) })
			if got.Has(piece) != (len(wanting) >= Gates) {
				t.Fatalf("%d of %d want piece %d, and enough is %v", len(wanting), n, piece, got.Has(piece))
			}
		}
	}
}
