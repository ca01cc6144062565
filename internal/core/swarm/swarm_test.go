package swarm

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestRarestFirst(t *testing.T) {
	st := tell(t, "turin", 10, 8, Defaults())
	st.stock("paris", 0, 1, 2, 3, 4, 5, 7, 8)
	st.expect("first pick", st.stock("paris", upTo(9)...).open().got(Request), 6)
}

func TestTheQueueFollowsTheRateAcrossPieces(t *testing.T) {
	st := tell(t, "turin", 400, 4, Defaults())
	seed := st.stock("paris", upTo(400)...).serving(10 * time.Millisecond)
	st.wait(5 * time.Second)
	if n := len(seed.owes); n < 140 || n > 220 {
		t.Errorf("%d requests are out at 100 blocks a second, want about two seconds' worth", n)
	}
}

func TestEndGame(t *testing.T) {
	st := tell(t, "turin", 1, 4, Defaults())
	stuck := st.stock("turin", 0).open()
	st.stock("turin", 0).serving(fast)
	st.finishWithin(2 * busyTick)
	if len(stuck.owes) > 0 {
		t.Errorf("%v were not cancelled", stuck.owes)
	}
}

func TestPaddingIsNotRequested(t *testing.T) {
	st := tell(t, "turin", 0, 0, Defaults())
	st.step(Loaded{Layout: Layout{PieceLength: 4 * BlockSize, Length: 4 * BlockSize, Padding: map[int]int{0: 3*BlockSize - 1}}})
	seed := st.stock("paris", 0).open()
	seed.serve(2)
	if got := st.s.Status(0); !got.Complete || got.Verified != BlockSize+1 || got.Size != BlockSize+1 {
		t.Errorf("after two blocks: %+v", got)
	}
}

func TestAPeerThatSendsABadPieceIsBanned(t *testing.T) {
	st := tell(t, "turin", 2, 2, Defaults())
	bad := st.stock("paris", 0).open()
	bad.corrupt = true
	bad.serve(2)
	back := st.meet("paris", false)
	st.step(Disconnected{back.conn})
	st.step(Connected{Conn: back.conn, Addr: bad.addr(), ID: bad.id()})
	if bad.closed != BadData || back.closed != BadData {
		t.Errorf("closed for %q, and on its return for %q", bad.closed, back.closed)
	}
}

func TestOnlyTheCulpritOfASharedPieceIsBanned(t *testing.T) {
	st := tell(t, "turin", 2, 2*minDepth, Defaults())
	bad, good := st.stock("paris", 0).open(), st.stock("paris", 0).open()
	bad.corrupt = true
	bad.serve(minDepth)
	bad.say(Choke)
	good.serve(minDepth)
	if st.s.totals.BadPieces != 1 || bad.closed != "" {
		t.Fatalf("%d bad pieces, and a verdict of %q without proof", st.s.totals.BadPieces, bad.closed)
	}
	good.serving(fast).wait(time.Second)
	if bad.closed != BadData || good.closed != "" {
		t.Errorf("the culprit: %q, the other: %q", bad.closed, good.closed)
	}
}

func TestBlocksThatWereNotAskedForAreNotKept(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults())
	st.stock("paris", 0).say(Piece, 0)
	if got := st.s.totals; got.Verified != 0 || got.Wasted != BlockSize {
		t.Errorf("%+v", got)
	}
}

func TestAllowedFastAndRejects(t *testing.T) {
	st := tell(t, "turin", 4, 1, Defaults())
	seed := st.stock("paris", upTo(4)...).say(AllowedFast, 2)
	st.expect("asked while choked", seed.got(Request), 2)
	seed.heard = nil
	seed.say(Reject, 2).wait(time.Second)
	st.expect("asked after the reject", seed.got(Request))
}

func TestImpossibleMessagesEndTheConnection(t *testing.T) {
	for _, m := range []Message{
		{Kind: Have, Block: Block{Piece: 4}},
		{Kind: Claim, Block: Block{Piece: -1}},
		{Kind: Bitfield, Pieces: setOf([]int{1, 7})},
		{Kind: Request, Block: Block{0, 0, MaxRequest + 1}},
		{Kind: Request, Block: Block{0, 16*BlockSize - 1, 2}},
		{Kind: Request},
	} {
		st := tell(t, "turin", 4, 16, Defaults(), 0)
		a := st.stock("paris")
		if st.step(Received{a.conn, m}); a.closed != BadMessage {
			t.Errorf("%+v was let pass", m)
		}
	}
}

func TestPeersAreGatheredBeforeTheMetadata(t *testing.T) {
	st := tell(t, "turin", 0, 0, Defaults())
	seed, some, liar := st.meet("paris", false).say(HaveAll).open(), st.stock("turin", 1).open(), st.stock("turin", 70)
	st.load(3, 1, 0)
	st.wait(busyTick)
	st.expect("from the mate", some.got(Request), 1)
	st.expect("from the seed", seed.got(Request), 2)
	st.expect("told", some.got(Have), 0)
	if liar.closed != BadMessage {
		t.Error("a piece beyond the end was let pass")
	}
}

func TestTwoPeersThatDialEachOtherKeepTheSameCall(t *testing.T) {
	for _, theirs := range []ID{{0x01}, {0xff, 0x01}} {
		for _, oursFirst := range []bool{true, false} {
			st := tell(t, "turin", 1, 1, Defaults())
			st.cast = []*actor{{}, {}}
			for conn, outgoing := range []bool{oursFirst, !oursFirst} {
				st.step(Connected{Conn: Conn(conn), Addr: st.cast[0].addr(), ID: theirs, Outgoing: outgoing})
			}
			if len(st.s.peers) != 1 || st.s.peers[0].outgoing != (theirs[0] == 0xff) {
				t.Errorf("with ID %x the call of the lower ID was not the one kept", theirs[:2])
			}
		}
	}
}

func TestAFullSeedStillAdmitsANewSite(t *testing.T) {
	policy := Defaults()
	policy.MaxPeers = 4
	st := tell(t, "origin", 1, 1, policy, 0)
	for range 4 {
		st.hither("turin")
	}
	if another, lagos := st.hither("turin"), st.hither("lagos"); another.closed != Full || lagos.closed != "" || len(st.s.peers) != 4 {
		t.Errorf("turin: %q, lagos: %q, %d peers", another.closed, lagos.closed, len(st.s.peers))
	}
}

func TestWhoIsServedWithoutASlot(t *testing.T) {
	st := tell(t, "turin", 2, 1, Defaults(), 0)
	for i := range 8 {
		st.stock(fmt.Sprint("far", i)).say(Interested)
	}
	mate, importer, loner, stock := st.hither("turin"), st.hither("lagos"), st.hither("osaka"), st.stock("paris")
	st.hither("lagos")
	for a, want := range map[*actor]bool{mate: true, importer: true, loner: false, stock: false} {
		if a.say(Interested); (len(a.got(Unchoke)) > 0) != want {
			t.Errorf("peer %d unchoked: %v", a.conn, !want)
		}
	}
}

func TestAChokedPeerMayFinishItsPiece(t *testing.T) {
	policy := Defaults()
	policy.UploadLimit = 1 // so that requests stay queued
	st := tell(t, "turin", 3, 4, policy, 0, 1)
	a := st.stock("paris").say(Interested).say(Request, 0, 1).say(Request, 2)
	st.expect("refused", a.got(Reject), 2)
	st.s.choke(st.s.peers[0])
	for _, action := range st.s.out {
		a.hear(action.Message)
	}
	st.expect("may finish", a.got(AllowedFast), 0)
	st.expect("refused", a.got(Reject), 1, 2)
}

func TestRateLimits(t *testing.T) {
	policy := Defaults()
	policy.UploadLimit, policy.DownloadLimit = 5*BlockSize, 20*BlockSize
	st := tell(t, "turin", 500, 1, policy, 0)
	st.stock("paris", upTo(500)...).serving(fast)
	taker := st.stock("paris").say(Interested).say(Request, slices.Repeat([]int{0}, 100)...)
	for range 100 {
		st.wait(busyTick)
		st.step(Uploaded{taker.conn, st.s.byConn[taker.conn].sending})
	}
	if up, down := st.s.totals.Uploaded/BlockSize, st.s.totals.Downloaded/BlockSize; up < 49 || up > 51 || down < 195 || down > 201 {
		t.Errorf("in ten seconds %d blocks went up and %d down, want 50 and 200", up, down)
	}
}

func TestAStallHasAReason(t *testing.T) {
	st := tell(t, "turin", 0, 0, Defaults())
	expect := func(want Stall) {
		t.Helper()
		if st.wait(starvedAfter + minReview); st.s.Status(st.now).Stall != want {
			t.Fatalf("stall %d, want %d", st.s.Status(st.now).Stall, want)
		}
	}
	expect(NoCandidates)
	if !slices.ContainsFunc(st.other, func(a Action) bool { return a.Op == Seek }) {
		t.Error("no more candidates were sought")
	}
	st.step(Found{[]Candidate{{Addr: (&actor{conn: 99}).addr()}}})
	expect(NoPeers)
	a := st.stock("paris")
	expect(NoMetadata)
	st.load(2, 1)
	expect(NoSource)
	a.say(Have, 0)
	expect(Choked)
	a.open()
	expect(Unanswered)
	if n := st.s.Status(st.now).Unavailable; n != 1 {
		t.Errorf("%d pieces unavailable, want 1", n)
	}
}

func TestASlowDownlinkIsNotSwamped(t *testing.T) {
	st := tell(t, "turin", 1000, 1, Defaults().Plain())
	for range 40 {
		st.stock("paris", upTo(1000)...).serving(swampedLatency)
	}
	st.wait(6 * swampedLatency)
	owed := 0
	for _, a := range st.cast {
		owed += len(a.owes)
	}
	if owed == 0 || owed > 40 {
		t.Errorf("%d blocks are asked for", owed)
	}
}

func TestAPeerThatChokesAndUnchokesCannotHoldABlock(t *testing.T) {
	st := tell(t, "turin", 8, 4, Defaults())
	flapper := st.stock("paris", upTo(8)...).open()
	st.stock("lagos", upTo(8)...).serving(fast)
	for !st.s.complete() {
		owed := flapper.owes
		flapper.owes = nil
		flapper.say(Choke)
		for _, b := range owed {
			st.step(Received{flapper.conn, Message{Kind: Reject, Block: b}})
		}
		if flapper.open().wait(lateAfter); st.now > time.Minute {
			t.Fatal("the peer that would answer is never asked")
		}
	}
}

func TestAPeerThatSpoilsOneBlockOfEachCopyIsFound(t *testing.T) {
	for _, chokes := range []bool{true, false} {
		st := tell(t, "turin", 1, 4, Defaults())
		bad := st.stock("paris", 0)
		bad.corrupt, st.s.byConn[bad.conn].fast = true, false
		bad.open()
		good := st.stock("lagos", 0).open()
		for !st.s.complete() {
			if len(bad.owes) > 0 {
				bad.serve(1)
			}
			if chokes {
				bad.say(Choke).owes = nil
			}
			for len(good.owes) == 0 && st.now < time.Minute {
				st.wait(busyTick)
			}
			good.serve(len(good.owes))
			if bad.open(); st.now >= time.Minute {
				t.Fatalf("%d bad copies", st.s.totals.BadPieces)
			}
		}
		if bad.closed != BadData || good.closed != BothSeeds {
			t.Errorf("the culprit: %q, the other: %q", bad.closed, good.closed)
		}
	}
}

func TestAChokedPeerGetsItsPieceOnlyOnce(t *testing.T) {
	st := tell(t, "turin", 2, 1, Defaults(), 0, 1)
	a := st.stock("paris").say(Interested).say(Request, 0).say(NotInterested)
	st.wait(11 * time.Second)
	for range 10 {
		a.say(Request, 0).step(Uploaded{a.conn, st.s.byConn[a.conn].sending})
	}
	if got := st.s.totals.Uploaded / BlockSize; got != 2 {
		t.Errorf("it got %d blocks", got)
	}
}

func TestANewSeedDialsSlowlyButDialsAll(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults(), 0)
	st.stock("turin", 0)
	var found []Candidate
	for conn := range Conn(30) {
		found = append(found, Candidate{Addr: (&actor{conn: 100 + conn}).addr()})
	}
	dials := func() int {
		return len(slices.DeleteFunc(slices.Clone(st.other), func(a Action) bool { return a.Op != Dial }))
	}
	st.step(Found{found})
	if st.wait(calmTime - time.Second); dials() == 0 || dials() > 4*calmDials {
		t.Errorf("%d dials while calm", dials())
	}
	if st.wait(calmTime); dials() != len(found) {
		t.Errorf("%d dials afterwards", dials())
	}
}
