package swarm

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"hither/internal/core/swarm/choke"
	"hither/internal/core/swarm/download"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
)

// newPull starts the cold pull, in turin, of a blob whose ID begins with the given byte.
func newPull(t *testing.T, blob byte, pieces, blocks int) *scenario {
	sc := &scenario{t: t, bad: map[protocol.Block]bool{}}
	sc.s = New(0, Config{Self: protocol.ID{0xff}, Place: placeOf("turin"), Policy: Defaults(), Blob: &[20]byte{blob}}, rand.New(rand.NewPCG(1, 1)))
	sc.load(pieces, blocks)
	return sc
}

// member adds a member that has told us all that it holds, and still chokes us.
func (sc *scenario) member(site string, pieces ...int) *remote {
	return sc.hither(site, pieces...).say(protocol.Ready)
}

// pullOrigin adds the origin, and lets the swarm ask it.
func (sc *scenario) pullOrigin(o Origin) *remote {
	web := sc.origin("web", o)
	sc.wait(busyTick)
	return web
}

// notIn returns the pieces of the blob that are not in the list.
func (sc *scenario) notIn(pieces []int) []int {
	return slices.DeleteFunc(upTo(sc.s.inventory.Pieces()), func(piece int) bool { return slices.Contains(pieces, piece) })
}

func TestALoneMemberReadsTheOriginAtOnceAndInOrder(t *testing.T) {
	sc := newPull(t, 1, 300, 1)
	web := sc.origin("web", Origin{})
	if len(web.asked()) == 0 {
		t.Error("it waits for mates")
	}
	web.pace = fast
	sc.finishWithin(5 * time.Second)
	sc.expect("asked", web.asked(), upTo(300)...)
}

func TestMembersOfAllNetworksShareTheOriginDifferentlyForEachBlob(t *testing.T) {
	var shares [2][]int
	for blob := range shares {
		sc := newPull(t, byte(blob), 16, 1)
		near, far := sc.member("turin"), sc.member("lagos")
		web := sc.pullOrigin(Origin{})
		shares[blob] = sc.inLine(0, near, far)
		sc.expect("imported", web.got(protocol.Request), shares[blob]...)
		sc.expect("claimed to the other network", far.got(protocol.Claim), shares[blob]...)
	}
	if slices.Equal(shares[0], shares[1]) {
		t.Errorf("we import %v of both blobs", shares[0])
	}
}

func TestTheOriginWaitsForWhatEachMemberHoldsAndClaims(t *testing.T) {
	ends := map[string]func(*remote){
		"it is ready": func(a *remote) { a.say(protocol.Ready) },
		"it is gone":  func(a *remote) { a.step(Disconnected{a.conn}) },
	}
	for name, end := range ends {
		sc := newPull(t, 1, 16, 1)
		mate := sc.hither("lagos")
		web := sc.pullOrigin(Origin{})
		sc.expect("asked before "+name, web.asked())
		if end(mate); len(web.asked()) == 0 {
			t.Errorf("the origin is not asked as soon as %s", name)
		}
	}
}

func TestTheOriginWaitsForADialToAMember(t *testing.T) {
	sc := newPull(t, 1, 8, 1)
	addr := (&remote{conn: 99}).addr()
	sc.step(Found{[]neighbour.Candidate{{Addr: addr}}})
	web := sc.pullOrigin(Origin{})
	sc.expect("asked during the dial", web.asked())
	sc.step(DialFailed{addr})
	sc.expect("asked after it", web.asked(), upTo(8)...)
}

func TestANewMemberHearsOurClaimsBeforeReady(t *testing.T) {
	sc := newPull(t, 1, 4, 1)
	sc.pullOrigin(Origin{})
	late := sc.member("lagos")
	ready := slices.IndexFunc(late.heard, func(m protocol.Message) bool { return m.Kind == protocol.Ready })
	late.heard = late.heard[:max(ready, 0)]
	sc.expect("claimed before Ready", late.got(protocol.Claim), upTo(4)...)
}

func TestAPullDialsEveryMemberOfAFewSmallSites(t *testing.T) {
	sc := newPull(t, 1, 4, 1)
	var found []neighbour.Candidate
	for conn := range protocol.Conn(coldPullNeighbours) {
		at := sc.s.self.Place.Locate(placeOf(fmt.Sprint("site", conn%4)))
		found = append(found, neighbour.Candidate{Addr: (&remote{conn: conn}).addr(), At: at})
	}
	sc.step(Found{found})
	if len(sc.other) != len(found) {
		t.Errorf("%d dials for %d members", len(sc.other), len(found))
	}
}

func TestAMemberKeepsItsTurnsWhileItHoldsUpNobody(t *testing.T) {
	sc := newPull(t, 1, 32, 1)
	mate := sc.member("lagos")
	ours := sc.inLine(0, mate)
	mate.has(sc.notIn(ours)[:8]...).serving(time.Second) // We need these next, and they keep coming.
	web := sc.pullOrigin(Origin{})
	web.pace = fast
	mate.say(protocol.Claim, sc.notIn(ours)[8:12]...)
	sc.wait(imports.MinPatience - busyTick)
	sc.expect("imported", web.got(protocol.Request), ours...)
}

func TestAMemberThatHoldsUsUpLosesItsTurnsForAWhile(t *testing.T) {
	sc := newPull(t, 1, 400, 1)
	mate := sc.member("lagos")
	theirs := sc.inLine(1, mate)
	web := sc.pullOrigin(Origin{})
	web.pace = 20 * time.Millisecond
	takenOver := func() int {
		return len(slices.DeleteFunc(web.got(protocol.Request), func(piece int) bool { return !slices.Contains(theirs, piece) }))
	}
	sc.wait(imports.MinHoldUp - busyTick)
	if n := takenOver(); n > 0 {
		t.Fatalf("%d of its pieces are taken over too soon", n)
	}
	sc.wait(imports.PassOverTime + time.Second)
	n := takenOver()
	sc.wait(imports.MinHoldUp / 2)
	if n == 0 || takenOver() != n {
		t.Errorf("%d of its pieces are taken over while it is passed over, and %d later", n, takenOver()-n)
	}
}

func TestAFasterOriginIsNoReasonToGoAroundAMember(t *testing.T) {
	sc := newPull(t, 1, 64, 1)
	sc.member("lagos", upTo(64)...).serving(200 * time.Millisecond)
	web := sc.pullOrigin(Origin{})
	web.pace = fast
	sc.finishWithin(15 * time.Second)
	sc.expect("asked of the origin", web.asked())
}

func TestASilentMemberIsGoneAround(t *testing.T) {
	sc := newPull(t, 1, 64, 1)
	sc.member("turin", upTo(64)...).unchoke()
	sc.pullOrigin(Origin{}).pace = fast
	sc.finishWithin(6 * time.Second)
}

func TestAMemberThatTricklesIsGoneAroundUnlessAllAreAsSlow(t *testing.T) {
	const trickle = 500 * time.Millisecond
	for _, c := range []struct {
		name         string
		mate, origin time.Duration // These are their paces.
		want         bool
	}{
		{"a mate is faster", 20 * time.Millisecond, trickle, true},
		{"the origin is faster", trickle, fast, true},
		{"our downlink is full", trickle, trickle, false},
	} {
		sc := newPull(t, 1, 40, 16)
		slow := sc.member("turin", 0).serving(trickle)
		sc.member("turin", upTo(20)[1:]...).serving(c.mate)
		sc.pullOrigin(Origin{}).pace = c.origin
		lagged := false
		for sc.now < 2*imports.LagAfter {
			sc.wait(busyTick)
			lagged = lagged || sc.s.byConn[slow.conn].imports.Lagging()
		}
		if lagged != c.want {
			t.Errorf("%s, and lagging is %v", c.name, lagged)
		}
	}
}

func TestClaimsLastAsLongAsOurOwnAtTheOrigin(t *testing.T) {
	sc := newPull(t, 1, 8, 1)
	mate := sc.member("lagos")
	ours := sc.inLine(0, mate)
	mate.say(protocol.Claim, sc.notIn(ours)...)
	web := sc.pullOrigin(Origin{})
	sc.wait(3 * imports.MinPatience)
	sc.expect("asked of an origin that is late with our own pieces", web.got(protocol.Request), ours...)
	web.pace = fast
	sc.finishWithin(imports.MaxPatience)
}

func TestClaimsAtAFrozenHolderEnd(t *testing.T) {
	for blob := range byte(4) { // For some of these we give way to the mate, and for some we keep our claim.
		sc := newPull(t, blob, 8, 4)
		mate := sc.member("turin")
		holder := sc.member("turin", upTo(8)...).unchoke()
		holder.serve(1)
		asked := holder.got(protocol.Request)
		sc.pullOrigin(Origin{}).pace = fast
		sc.expect("claimed at the only holder", mate.got(protocol.Claim), asked...)
		mate.say(protocol.Claim, asked...)
		sc.step(Preferred{Urgent: asked})
		sc.finishWithin(10 * time.Second)
	}
}

func TestPiecesOfAMemberComeRoughlyInOrder(t *testing.T) {
	sc := newPull(t, 1, 400, 1)
	holder := sc.member("turin", upTo(400)...).serving(fast)
	sc.finishWithin(5 * time.Second)
	asked := holder.asked()
	for i, piece := range asked {
		if piece >= i+32 {
			t.Fatalf("request %d is for piece %d", i, piece)
		}
	}
	if slices.IsSorted(asked) {
		t.Error("in strict order, mates would have nothing to give each other")
	}
}

func TestASlowOriginIsAskedOnlyForTheFirstPiecesThatNobodyHolds(t *testing.T) {
	const blocks, window = 16, 8
	sc := newPull(t, 1, 64, blocks)
	mate := sc.member("lagos")
	ours := sc.inLine(0, mate)
	first := slices.IndexFunc(ours, func(piece int) bool { return piece >= window })
	for _, piece := range ours[:first] { // The mate is importing the whole window.
		mate.say(protocol.Claim, piece)
	}
	web := sc.pullOrigin(Origin{})
	sc.expect("asked", web.asked())
	mate.has(upTo(ours[first] - window + 1)...)
	sc.wait(busyTick)
	sc.expect("asked once the window has moved", web.got(protocol.Request), ours[first])
}

func TestTheWindowAtTheOriginGrowsWhenImportsAreQuick(t *testing.T) {
	sc := newPull(t, 1, 200, 16)
	var members []*remote
	for i := range 15 {
		members = append(members, sc.member(fmt.Sprint("site", i)))
	}
	ours := sc.inLine(0, members...)
	members[0].has(upTo(ours[0])...)
	web := sc.pullOrigin(Origin{})
	if ours[2] < ours[0]+9 {
		t.Fatalf("our pieces %v all lie in the first window", ours[:3])
	}
	web.pace = fast / 10
	sc.wait(imports.MinHoldUp / 2)
	if !slices.Contains(web.asked(), ours[2]) {
		t.Errorf("only %v of %v are asked for", web.got(protocol.Request), ours)
	}
}

func TestMatesAskAMemberThatIsFarAheadForDifferentPieces(t *testing.T) {
	const urgent = 60 // It lies beyond the pieces that are chosen from otherwise.
	for _, alone := range []bool{true, false} {
		sc := newPull(t, 1, 200, 1)
		if !alone {
			sc.member("turin")
		}
		sc.step(Preferred{Urgent: []int{urgent}})
		holder := sc.member("turin", upTo(200)...).serving(200 * time.Millisecond)
		sc.wait(download.ReaderPatience - busyTick)
		if asked := slices.Contains(holder.asked(), urgent); asked != alone {
			t.Errorf("alone is %v, and the urgent piece is asked for: %v", alone, asked)
		}
		sc.wait(time.Second)
		if !slices.Contains(holder.asked(), urgent) {
			t.Error("the reader is left waiting")
		}
	}
}

func TestALateUrgentPieceIsAskedOfABusyMember(t *testing.T) {
	sc := newPull(t, 1, 100, 4)
	sc.step(Preferred{Urgent: []int{0}})
	sc.member("turin", 0).unchoke()
	sc.member("turin", upTo(100)...).serving(20 * time.Millisecond)
	sc.wait(download.LateAfter + 5*busyTick)
	if !sc.s.Has(0) {
		t.Error("the reader still waits")
	}
}

func TestAnUrgentPieceIsTakenAwayFromALaggingMember(t *testing.T) {
	sc := newPull(t, 1, 40, 16)
	sc.step(Preferred{Urgent: []int{0}})
	slow := sc.member("turin", 0).serving(500 * time.Millisecond)
	sc.member("turin", upTo(40)[1:]...).serving(20 * time.Millisecond)
	sc.pullOrigin(Origin{}).pace = fast
	for !sc.s.byConn[slow.conn].imports.Lagging() && sc.now < time.Minute {
		sc.wait(busyTick)
	}
	sc.wait(2 * imports.MinHoldUp)
	if !sc.s.Has(0) || len(slow.got(protocol.Cancel)) == 0 {
		t.Errorf("the piece is held: %v, and %v are cancelled", sc.s.Has(0), slow.got(protocol.Cancel))
	}
}

func TestAPassOverAnOriginWithoutRangesGivesWayToNoClaim(t *testing.T) {
	sc := newPull(t, 1, 16, 4)
	web := sc.pullOrigin(Origin{InOrder: true})
	for i := range 8 { // Some of these come before us in line.
		sc.member(fmt.Sprint("site", i)).say(protocol.Claim, web.got(protocol.Request)...)
	}
	if len(web.asked()) == 0 || len(web.got(protocol.Cancel)) > 0 {
		t.Errorf("%v are asked for, and %v cancelled", web.got(protocol.Request), web.got(protocol.Cancel))
	}
}

func TestOnlyGatesAreWaitedForAtAnOriginWithoutRanges(t *testing.T) {
	for blob := range byte(255) {
		sc := newPull(t, blob, 4, 1)
		var gatesAhead, othersAhead int
		for range 2 * gates.MeshLimit {
			sc.member("turin")
		}
		sc.wait(busyTick)
		for _, p := range sc.s.peers {
			switch {
			case !p.RankKey.Before(&sc.s.self.RankKey, 0):
			case p.gate.IsGate():
				gatesAhead++
			default:
				othersAhead++
			}
		}
		if !sc.s.gates.IsGate() || gatesAhead > 0 || othersAhead == 0 {
			continue
		}
		web := sc.pullOrigin(Origin{InOrder: true})
		sc.wait(imports.StreamAfter)
		sc.expect("asked", web.asked(), upTo(4)...)
		return
	}
	t.Fatal("no blob makes us the first of the gates")
}

func TestACrowdedUplinkInASmallSiteChokesNoMember(t *testing.T) {
	sc := newPull(t, 1, 4, 256)
	sc.member("turin", 0).serving(fast)
	var members []*remote
	for range gates.MeshLimit - 2 {
		members = append(members, sc.member("turin").say(protocol.Interested))
	}
	sc.wait(2 * choke.Round)
	for _, a := range members {
		if len(a.got(protocol.Unchoke)) == 0 || len(a.got(protocol.Choke)) > 0 {
			t.Errorf("member %d has to wait for a slot", a.conn)
		}
	}
}

func TestACrowdedUplinkInALargeSiteServesFewAtOnce(t *testing.T) {
	sc := newPull(t, 1, 4, 256)
	sc.wait(busyTick) // The first round begins while we are alone.
	sc.member("turin", 0).serving(fast / 10)
	var members []*remote
	for range 2 * gates.MeshLimit {
		members = append(members, sc.member("turin").say(protocol.Interested))
	}
	sc.wait(time.Second - 2*busyTick)
	choked := slices.DeleteFunc(slices.Clone(members), func(a *remote) bool { return len(a.got(protocol.Choke)) == 0 })
	if len(choked) < len(members)/2 {
		t.Errorf("only %d of %d members are choked", len(choked), len(members))
	}
}

func TestAFullGateKeepsTheMembersWithTheHighestScores(t *testing.T) {
	for blob := range byte(255) {
		sc := newPull(t, blob, 4, 1)
		score := func(a *remote) uint64 {
			key := sc.s.self.KeyOf(placeOf("turin"), a.id())
			return key.Score()
		}
		if sc.s.self.RankKey.Score() < math.MaxUint64/100*99 {
			continue // We would not be a gate.
		}
		for range Defaults().MaxPeers {
			sc.member("turin")
		}
		sc.wait(busyTick)
		for range 20 {
			sc.member("turin")
		}
		slices.SortFunc(sc.remotes, func(a, b *remote) int { return cmp.Compare(score(b), score(a)) })
		if i := slices.IndexFunc(sc.remotes, func(a *remote) bool { return a.closed != "" }); i < len(sc.remotes)/2 {
			t.Errorf("the member with score number %d is turned away", i)
		}
		return
	}
	t.Fatal("no blob makes us a gate")
}

func TestAllSourcesShareOneWindow(t *testing.T) {
	sc := newPull(t, 1, 64, 16)
	var members []*remote
	for range 10 {
		members = append(members, sc.member("turin", upTo(63)...).unchoke())
	}
	asked := func() (blocks int) {
		for _, m := range members {
			blocks += sc.s.byConn[m.conn].source.Queue.Len()
		}
		return blocks
	}
	sc.wait(busyTick)
	if got := asked() * protocol.BlockSize; got != download.MinWindow {
		t.Errorf("%d bytes are asked for", got)
	}
	sc.wait(time.Second)
	if asked()*protocol.BlockSize <= download.MinWindow {
		t.Error("members that send nothing keep the others from being asked")
	}
}

func TestImportsStayNearWhatTheMatesHaveTaken(t *testing.T) {
	sc := newPull(t, 1, 400, 1)
	sc.member("turin")
	web := sc.pullOrigin(Origin{})
	web.pace = 100 * time.Millisecond
	sc.wait(imports.MinHoldUp - busyTick)
	if last := slices.Max(web.asked()); last >= sc.s.inventory.Have().Count()+download.MinLead {
		t.Errorf("piece %d is imported while we hold %d", last, sc.s.inventory.Have().Count())
	}
	// A mate that began earlier is waiting for our share of the pieces where it has come to.
	sc = newPull(t, 1, 400, 1)
	mate := sc.member("turin", upTo(300)...)
	if asked := sc.pullOrigin(Origin{}).asked(); len(asked) == 0 || slices.Min(asked) < 300 {
		t.Errorf("beside a mate with %d pieces, we import %v", sc.s.byConn[mate.conn].holdings.Count(), asked)
	}
}
