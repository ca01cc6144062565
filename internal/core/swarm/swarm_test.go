package swarm

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"hither/internal/core/swarm/download"
	"hither/internal/core/swarm/links"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/requests"
	"hither/internal/core/swarm/source"
)

func TestRarestFirst(t *testing.T) {
	sc := newScenario(t, "turin", 10, 8, Defaults())
	sc.stock("paris", 0, 1, 2, 3, 4, 5, 7, 8)
	sc.expect("first pick", sc.stock("paris", upTo(9)...).unchoke().got(protocol.Request), 6)
}

func TestTheQueueFollowsTheRateAcrossPieces(t *testing.T) {
	sc := newScenario(t, "turin", 400, 4, Defaults())
	seed := sc.stock("paris", upTo(400)...).serving(10 * time.Millisecond)
	sc.wait(5 * time.Second)
	if n := len(seed.owes); n < 140 || n > 220 {
		t.Errorf("%d requests are out at 100 blocks a second, want about two seconds' worth", n)
	}
}

func TestEndGame(t *testing.T) {
	sc := newScenario(t, "turin", 1, 4, Defaults())
	stuck := sc.stock("turin", 0).unchoke()
	sc.stock("turin", 0).serving(fast)
	sc.finishWithin(2 * busyTick)
	if len(stuck.owes) > 0 {
		t.Errorf("%v were not cancelled", stuck.owes)
	}
}

func TestPaddingIsNotRequested(t *testing.T) {
	sc := newScenario(t, "turin", 0, 0, Defaults())
	sc.step(Loaded{Layout: protocol.Layout{PieceLength: 4 * protocol.BlockSize, Length: 4 * protocol.BlockSize, Padding: map[int]int{0: 3*protocol.BlockSize - 1}}})
	seed := sc.stock("paris", 0).unchoke()
	seed.serve(2)
	if got := sc.s.Status(0); !got.Complete || got.Verified != protocol.BlockSize+1 || got.Size != protocol.BlockSize+1 {
		t.Errorf("after two blocks: %+v", got)
	}
}

func TestAPeerThatSendsABadPieceIsBanned(t *testing.T) {
	sc := newScenario(t, "turin", 2, 2, Defaults())
	bad := sc.stock("paris", 0).unchoke()
	bad.corrupt = true
	bad.serve(2)
	back := sc.meet("paris", false)
	sc.step(Disconnected{back.conn})
	sc.step(Connected{Conn: back.conn, Addr: bad.addr(), ID: bad.id()})
	if bad.closed != protocol.BadData || back.closed != protocol.BadData {
		t.Errorf("closed for %q, and on its return for %q", bad.closed, back.closed)
	}
}

func TestOnlyTheCulpritOfASharedPieceIsBanned(t *testing.T) {
	sc := newScenario(t, "turin", 2, 2*source.MinDepth, Defaults())
	bad, good := sc.stock("paris", 0).unchoke(), sc.stock("paris", 0).unchoke()
	bad.corrupt = true
	bad.serve(source.MinDepth)
	bad.say(protocol.Choke)
	good.serve(source.MinDepth)
	if sc.totals().BadPieces != 1 || bad.closed != "" {
		t.Fatalf("%d bad pieces, and a verdict of %q without proof", sc.totals().BadPieces, bad.closed)
	}
	good.serving(fast).wait(time.Second)
	if bad.closed != protocol.BadData || good.closed != "" {
		t.Errorf("the culprit: %q, the other: %q", bad.closed, good.closed)
	}
}

func TestBlocksThatWereNotAskedForAreNotKept(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults())
	sc.stock("paris", 0).say(protocol.Piece, 0)
	if got := sc.totals(); got.Verified != 0 || got.Wasted != protocol.BlockSize {
		t.Errorf("%+v", got)
	}
}

func TestAllowedFastAndRejects(t *testing.T) {
	sc := newScenario(t, "turin", 4, 1, Defaults())
	seed := sc.stock("paris", upTo(4)...).say(protocol.AllowedFast, 2)
	sc.expect("asked while choked", seed.got(protocol.Request), 2)
	seed.heard = nil
	seed.say(protocol.Reject, 2).wait(time.Second)
	sc.expect("asked after the reject", seed.got(protocol.Request))
}

func TestImpossibleMessagesEndTheConnection(t *testing.T) {
	for _, m := range []protocol.Message{
		{Kind: protocol.Have, Block: protocol.Block{Piece: 4}},
		{Kind: protocol.Claim, Block: protocol.Block{Piece: -1}},
		{Kind: protocol.Bitfield, Pieces: setOf([]int{1, 7})},
		{Kind: protocol.Request, Block: protocol.Block{Length: protocol.MaxRequest + 1}},
		{Kind: protocol.Request, Block: protocol.Block{Begin: 16*protocol.BlockSize - 1, Length: 2}},
		{Kind: protocol.Request},
	} {
		sc := newScenario(t, "turin", 4, 16, Defaults(), 0)
		a := sc.stock("paris")
		sc.step(Received{a.conn, m})
		if a.closed != protocol.BadMessage {
			t.Errorf("%+v was let pass", m)
		}
	}
}

func TestPeersAreGatheredBeforeTheMetadata(t *testing.T) {
	sc := newScenario(t, "turin", 0, 0, Defaults())
	seed, some, liar := sc.meet("paris", false).say(protocol.HaveAll).unchoke(), sc.stock("turin", 1).unchoke(), sc.stock("turin", 70)
	sc.load(3, 1, 0)
	sc.wait(busyTick)
	sc.expect("from the mate", some.got(protocol.Request), 1)
	sc.expect("from the seed", seed.got(protocol.Request), 2)
	sc.expect("told", some.got(protocol.Have), 0)
	if liar.closed != protocol.BadMessage {
		t.Error("a piece beyond the end was let pass")
	}
}

func TestTwoPeersThatDialEachOtherKeepTheSameConnection(t *testing.T) {
	for _, theirs := range []protocol.ID{{0x01}, {0xff, 0x01}} {
		for _, oursFirst := range []bool{true, false} {
			sc := newScenario(t, "turin", 1, 1, Defaults())
			sc.remotes = []*remote{{}, {}}
			for conn, outgoing := range []bool{oursFirst, !oursFirst} {
				sc.step(Connected{Conn: protocol.Conn(conn), Addr: sc.remotes[0].addr(), ID: theirs, Outgoing: outgoing})
			}
			if len(sc.s.peers) != 1 || sc.s.peers[0].link.Outgoing() != (theirs[0] == 0xff) {
				t.Errorf("with ID %x the connection that the lower ID made was not the one kept", theirs[:2])
			}
		}
	}
}

func TestAFullSeedStillAdmitsANewSite(t *testing.T) {
	policy := Defaults()
	policy.MaxPeers = 4
	sc := newScenario(t, "origin", 1, 1, policy, 0)
	for range 4 {
		sc.hither("turin")
	}
	if another, lagos := sc.hither("turin"), sc.hither("lagos"); another.closed != protocol.Full || lagos.closed != "" || len(sc.s.peers) != 4 {
		t.Errorf("turin: %q, lagos: %q, %d peers", another.closed, lagos.closed, len(sc.s.peers))
	}
}

func TestWhoIsServedWithoutASlot(t *testing.T) {
	sc := newScenario(t, "turin", 2, 1, Defaults(), 0)
	for i := range 8 {
		sc.stock(fmt.Sprint("far", i)).say(protocol.Interested)
	}
	mate, importer, loner, stock := sc.hither("turin"), sc.hither("lagos"), sc.hither("osaka"), sc.stock("paris")
	sc.hither("lagos")
	for a, want := range map[*remote]bool{mate: true, importer: true, loner: false, stock: false} {
		a.say(protocol.Interested)
		if (len(a.got(protocol.Unchoke)) > 0) != want {
			t.Errorf("peer %d unchoked: %v", a.conn, !want)
		}
	}
}

func TestRateLimits(t *testing.T) {
	policy := Defaults()
	policy.UploadLimit, policy.DownloadLimit = 5*protocol.BlockSize, 20*protocol.BlockSize
	sc := newScenario(t, "turin", 500, 1, policy, 0)
	sc.stock("paris", upTo(500)...).serving(fast)
	taker := sc.stock("paris").say(protocol.Interested).say(protocol.Request, slices.Repeat([]int{0}, 100)...)
	for range 100 {
		sc.wait(busyTick)
		taker.acceptUploads()
	}
	if up, down := sc.totals().Uploaded/protocol.BlockSize, sc.totals().Downloaded/protocol.BlockSize; up < 49 || up > 51 || down < 195 || down > 201 {
		t.Errorf("in ten seconds %d blocks went up and %d down, want 50 and 200", up, down)
	}
}

func TestAStallHasAReason(t *testing.T) {
	sc := newScenario(t, "turin", 0, 0, Defaults())
	expect := func(want Stall) {
		t.Helper()
		sc.wait(requests.StarvedAfter + minReview)
		if sc.s.Status(sc.now).Stall != want {
			t.Fatalf("stall %d, want %d", sc.s.Status(sc.now).Stall, want)
		}
	}
	expect(NoCandidates)
	if !slices.ContainsFunc(sc.other, func(a protocol.Action) bool { return a.Op == protocol.FindPeers }) {
		t.Error("no more candidates were sought")
	}
	sc.step(Found{[]neighbour.Candidate{{Addr: (&remote{conn: 99}).addr()}}})
	expect(NoPeers)
	a := sc.stock("paris")
	expect(NoMetadata)
	sc.load(2, 1)
	expect(NoSource)
	a.say(protocol.Have, 0)
	expect(Choked)
	a.unchoke()
	expect(Unanswered)
	if n := sc.s.Status(sc.now).Unavailable; n != 1 {
		t.Errorf("%d pieces unavailable, want 1", n)
	}
}

func TestASlowDownlinkIsNotSwamped(t *testing.T) {
	sc := newScenario(t, "turin", 1000, 1, Defaults().Plain())
	for range 40 {
		sc.stock("paris", upTo(1000)...).serving(source.SwampedLatency)
	}
	sc.wait(6 * source.SwampedLatency)
	owed := 0
	for _, a := range sc.remotes {
		owed += len(a.owes)
	}
	if owed == 0 || owed > 40 {
		t.Errorf("%d blocks are asked for", owed)
	}
}

func TestAPeerThatChokesAndUnchokesCannotHoldABlock(t *testing.T) {
	sc := newScenario(t, "turin", 8, 4, Defaults())
	flapper := sc.stock("paris", upTo(8)...).unchoke()
	sc.stock("lagos", upTo(8)...).serving(fast)
	for !sc.s.inventory.Complete() {
		owed := flapper.owes
		flapper.owes = nil
		flapper.say(protocol.Choke)
		for _, b := range owed {
			sc.step(Received{flapper.conn, protocol.Message{Kind: protocol.Reject, Block: b}})
		}
		flapper.unchoke().wait(download.LateAfter)
		if sc.now > time.Minute {
			t.Fatal("the peer that would answer is never asked")
		}
	}
}

func TestAPeerThatSpoilsOneBlockOfEachCopyIsFound(t *testing.T) {
	for _, chokes := range []bool{true, false} {
		sc := newScenario(t, "turin", 1, 4, Defaults())
		bad := sc.stock("paris", 0)
		bad.corrupt, sc.s.byConn[bad.conn].Dialect = true, protocol.WithReject
		bad.unchoke()
		good := sc.stock("lagos", 0).unchoke()
		for !sc.s.inventory.Complete() {
			if len(bad.owes) > 0 {
				bad.serve(1)
			}
			if chokes {
				bad.say(protocol.Choke).owes = nil
			}
			for len(good.owes) == 0 && sc.now < time.Minute {
				sc.wait(busyTick)
			}
			good.serve(len(good.owes))
			bad.unchoke()
			if sc.now >= time.Minute {
				t.Fatalf("%d bad copies", sc.totals().BadPieces)
			}
		}
		if bad.closed != protocol.BadData || good.closed != protocol.BothSeeds {
			t.Errorf("the culprit: %q, the other: %q", bad.closed, good.closed)
		}
	}
}

func TestAPieceThatNeedsOneSenderFinishesUnderALimit(t *testing.T) {
	policy := Defaults()
	policy.DownloadLimit = 4 * protocol.BlockSize
	sc := newScenario(t, "turin", 1, 32, policy)
	sc.stock("paris", 0).serving(fast).corrupt = true
	for range 3 {
		sc.stock("paris", 0).serving(fast)
	}
	sc.finishWithin(time.Minute)
	if bad := sc.totals().BadPieces; bad < 2 {
		t.Errorf("only %d copies were bad, so the piece never needed one sender", bad)
	}
}

func TestAChokedPeerGetsItsPieceOnlyOnce(t *testing.T) {
	sc := newScenario(t, "turin", 2, 1, Defaults(), 0, 1)
	a := sc.stock("paris").say(protocol.Interested).say(protocol.Request, 0).say(protocol.NotInterested)
	sc.wait(11 * time.Second)
	for range 10 {
		a.say(protocol.Request, 0).acceptUploads()
	}
	if got := sc.totals().Uploaded / protocol.BlockSize; got != 2 {
		t.Errorf("it got %d blocks", got)
	}
}

func TestANewSeedDialsSlowlyButDialsAll(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults(), 0)
	sc.stock("turin", 0)
	var found []neighbour.Candidate
	for conn := range protocol.Conn(30) {
		found = append(found, neighbour.Candidate{Addr: (&remote{conn: 100 + conn}).addr()})
	}
	dials := func() int {
		return len(slices.DeleteFunc(slices.Clone(sc.other), func(a protocol.Action) bool { return a.Op != protocol.Dial }))
	}
	sc.step(Found{found})
	sc.wait(links.CoolDown - time.Second)
	if dials() == 0 || dials() > 4*links.CoolDownDials {
		t.Errorf("%d dials during the cool-down", dials())
	}
	sc.wait(links.CoolDown)
	if dials() != len(found) {
		t.Errorf("%d dials afterwards", dials())
	}
}
