package swarm

import (
	"slices"
	"testing"
	"time"

	"hither/internal/core/place"
)

const fast = time.Millisecond // a block in this time is 16 MB/s

func TestWhatAMateHasComesFromIt(t *testing.T) {
	st := tell(t, "turin", 8, 1, Defaults())
	near := st.stock("turin", 0, 1, 2, 3)
	far := st.stock("paris", upTo(8)...).serving(fast)
	near.serving(100 * time.Millisecond)
	st.finishWithin(time.Second)
	st.expect("from the mate", near.got(Request), 0, 1, 2, 3)
	st.expect("from afar", far.got(Request), 4, 5, 6, 7)
	if got := st.s.totals.ByTier; got[place.Network] != 4*BlockSize || got[place.World] != 4*BlockSize {
		t.Errorf("bytes by tier: %v", got)
	}
}

func TestTheCheapestHolderServesAtEveryLevel(t *testing.T) {
	st := tell(t, "aws/eu/a", 4, 1, Defaults())
	peers := []*actor{st.stock("aws/eu/a", 0), st.stock("aws/eu/b", 0, 1), st.stock("aws/us/a", 0, 1, 2), st.stock("gcp", 0, 1, 2, 3)}
	for i, a := range slices.Backward(peers) {
		st.expect("asked", a.open().got(Request), i)
	}
}

func TestWithLocalityOffAnyoneServes(t *testing.T) {
	st := tell(t, "turin", 2, 1, Defaults().Plain())
	mate := st.hither("turin", 0).say(Claim, 1)
	st.expect("from afar", st.stock("paris", 0, 1).open().got(Request), 0, 1)
	st.expect("claimed", mate.got(Claim))
}

func TestMatesImportInTurn(t *testing.T) {
	st := tell(t, "turin", 9, 1, Defaults())
	a, b := st.hither("turin"), st.hither("turin")
	far := st.stock("paris", upTo(9)...).serving(fast)
	var ours []int
	for turn := range 3 {
		st.wait(minTurn * 2 / 3)
		ours = append(ours, st.inLine(turn, a, b)...)
		if slices.Sort(ours); turn < 2 && len(ours) == 9 {
			t.Fatal("the story needs a piece for every turn")
		}
		st.expect("imported", far.got(Request), ours...)
		st.expect("claimed", a.got(Claim), ours...)
		st.wait(minTurn / 2)
	}
}

// lateMate sets up a mate that took pace over one block and now owes another, and a far
// peer with a piece at which the mate has the first turn.
func lateMate(t *testing.T, pace time.Duration) (st *story, mate, far *actor, piece int) {
	st = tell(t, "turin", 16, 1, Defaults())
	mate, far = st.hither("turin").open(), st.hither("lagos").open()
	ours := st.inLine(0, mate)
	mate.say(Have, ours[0])
	st.wait(pace)
	mate.serve(1)
	mate.say(Have, ours[1])
	piece = st.inLine(1, mate)[0]
	far.say(Have, piece)
	st.wait(maxTurn / 2)
	return st, mate, far, piece
}

func TestAMateThatIsLateWithABlockKeepsItsTurn(t *testing.T) {
	for name, c := range map[string]struct {
		blocks int
		limit  time.Duration
	}{
		"until it has caught up": {1, minTurn},
		"but not for ever":       {0, maxTurn/2 + busyTick},
	} {
		t.Run(name, func(t *testing.T) {
			st, mate, far, piece := lateMate(t, fast)
			st.expect("imported while its claim may be on the way", far.got(Request))
			mate.serve(c.blocks)
			st.wait(c.limit)
			st.expect("imported", far.got(Request), piece)
		})
	}
}

func TestAMateThatWasNeverPromptGetsAnOrdinaryTurn(t *testing.T) {
	st, _, far, piece := lateMate(t, 2*minTurn)
	st.expect("imported", far.got(Request), piece)
}

func TestEveryPieceHasOneImporterForEachBorder(t *testing.T) {
	sites := []string{"aws/eu/a", "aws/eu/a", "aws/eu/a", "aws/eu/b", "aws/us/a", "aws/us/a"}
	imported := make([]int, len(sites))
	for piece := range 1200 {
		var first []int
		for i, site := range sites {
			key, ahead := newRankKey(placeOf(site), ID{byte(i)}), false
			for j, other := range sites {
				ahead = ahead || newRankKey(placeOf(other), ID{byte(j)}).before(key, piece)
			}
			if !ahead {
				first = append(first, i)
			}
		}
		if len(first) != 1 {
			t.Fatalf("piece %d has the importers %v", piece, first)
		}
		imported[first[0]]++
	}
	// Halves between the areas, then between the PoPs, then shares between the hosts.
	for i, want := range []int{100, 100, 100, 300, 300, 300} {
		if imported[i] < want*3/4 || imported[i] > want*5/4 {
			t.Errorf("shares %v", imported)
		}
	}
}

func TestTheRankHashIsFixed(t *testing.T) {
	// The first output of SplitMix64 from 0, and FNV-1a of "a".
	if weight(0, 0) != 0xe220a8397b1dcdaf || newRankKey(placeOf("x/a"), ID{})[0] != 0xaf63dc4c8601ec8c {
		t.Error("peers of different versions would disagree on whose turn it is")
	}
}

// claimedPiece sets up a mate that has claimed the only piece, and a far seed.
func claimedPiece(t *testing.T) (st *story, mate, far *actor) {
	st = tell(t, "turin", 1, 1, Defaults())
	mate = st.hither("turin").say(Claim, 0).open()
	far = st.stock("paris", 0).serving(fast)
	st.wait(2 * time.Second)
	st.expect("imported despite the claim", far.got(Request))
	return st, mate, far
}

func TestAKeptClaim(t *testing.T) {
	st, mate, far := claimedPiece(t)
	mate.say(Have, 0).serving(fast)
	st.finishWithin(time.Second)
	st.expect("imported", far.got(Request))
}

func TestABrokenClaimDelaysForABoundedTime(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(*actor)
		limit time.Duration
	}{
		"it gives up":               {func(a *actor) { a.say(Release, 0) }, 2 * minTurn},
		"it dies":                   {func(a *actor) { a.step(Disconnected{a.conn}) }, 2 * minTurn},
		"it falls silent":           {func(*actor) {}, minPatience},
		"it claims again":           {func(a *actor) { a.wait(time.Second / 2); a.say(Claim, 0) }, minPatience},
		"it has, and sends nothing": {func(a *actor) { a.say(Have, 0) }, lagAfter + time.Second},
		"it has, and chokes":        {func(a *actor) { a.say(Choke).say(Have, 0) }, lagAfter + time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			st, mate, _ := claimedPiece(t)
			c.fault(mate)
			st.finishWithin(c.limit)
		})
	}
}

func TestAMateThatPlaysTheRuleIsOverruled(t *testing.T) {
	st, mate, _ := claimedPiece(t)
	for !st.s.complete() {
		mate.say(Release, 0).say(Claim, 0)
		if st.wait(time.Second); st.now > minDeadlock+2*time.Second {
			t.Fatal("claims that are renewed for ever hold the piece for ever")
		}
	}
}

func TestALiarsLaterClaimsAreIgnored(t *testing.T) {
	st := tell(t, "turin", 5, 1, Defaults())
	liar := st.hither("turin").say(Claim, 0, 1, 2)
	st.wait(minPatience + minReview)
	liar.say(Claim, 3, 4)
	st.stock("paris", upTo(5)...).serving(fast)
	st.finishWithin(busyTick)
}

func TestASlowMateIsPassedOver(t *testing.T) {
	st := tell(t, "turin", 200, 4, Defaults())
	st.hither("turin", upTo(200)...).serving(time.Second / 2)
	st.stock("paris", upTo(200)...).serving(fast)
	st.finishWithin(2*lagAfter + time.Second)
}

func TestAMateIsNotPassedOverForASlowerOrSlightlyFasterFarPeer(t *testing.T) {
	for _, farPace := range []time.Duration{50 * time.Millisecond, time.Second} {
		st := tell(t, "turin", 300, 4, Defaults())
		st.hither("turin", upTo(300)...).serving(100 * time.Millisecond)
		st.stock("paris", upTo(300)...).serving(farPace)
		st.finishWithin(150 * time.Second)
		if far := st.s.totals.ByTier[place.World]; far > st.s.totals.Size/10 {
			t.Errorf("far pace %v: imported %d of %d bytes to learn that it does not pay", farPace, far, st.s.totals.Size)
		}
	}
}

func TestWithNoBoundOnSlowdownASlowMateIsKept(t *testing.T) {
	policy := Defaults()
	policy.MaxSlowdown = 0
	st := tell(t, "turin", 40, 1, policy)
	st.hither("turin", upTo(40)...).serving(time.Second)
	far := st.stock("paris", upTo(40)...).serving(fast)
	st.finishWithin(41 * time.Second)
	st.expect("imported", far.got(Request))
}

func TestCrossedClaimsLeaveOneImporter(t *testing.T) {
	st := tell(t, "turin", 16, 8, Defaults())
	mate := st.hither("turin")
	for turn, wantCancel := range []bool{false, true} {
		piece := st.inLine(turn, mate)[0]
		far := st.stock("paris", piece).open()
		st.wait(2 * minTurn)
		st.expect("imported", far.got(Request), piece)
		mate.say(Claim, piece)
		if gaveWay := len(far.owes) == 0; gaveWay != wantCancel || slices.Contains(mate.got(Release), piece) != wantCancel {
			t.Errorf("in turn %d, gave way: %v", turn, gaveWay)
		}
	}
}

func TestAnImportStopsWhenAMateHasThePiece(t *testing.T) {
	st := tell(t, "turin", 2, 8, Defaults())
	mate := st.stock("turin").open()
	far := st.stock("paris", 0).open()
	mate.say(Have, 0)
	st.expect("cancelled", far.got(Cancel), 0)
	st.expect("asked of the mate", mate.got(Request), 0)
}

func TestTheFirstSeedSendsEachPieceOnce(t *testing.T) {
	st := tell(t, "turin", 2, 1, Defaults())
	stranger := st.hither("lagos").say(Claim, 0)
	st.expect("from the seed", st.hither("paris", 0, 1).open().got(Request), 1)
	st.expect("claimed before far peers", stranger.got(Claim), 1)
}

func TestANewNodeMeetsItsMatesBeforeItImports(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults())
	st.step(Found{[]Candidate{{Addr: (&actor{conn: 99}).addr(), At: st.s.cfg.Place.Locate(st.s.cfg.Place)}}})
	far := st.stock("paris", 0).serving(fast)
	st.wait(settleTime - busyTick)
	st.expect("imported while dialling a mate", far.got(Request))
	st.finishWithin(3 * busyTick)
}

func TestFarPeersHearOfImportsAtOnceAndOfTheRestInBatches(t *testing.T) {
	st := tell(t, "turin", 3, 1, Defaults())
	mate, far := st.hither("turin"), st.hither("lagos")
	st.stock("turin", 0).open().serve(1)
	st.expect("the mate heard", mate.got(Have), 0)
	st.wait(batchSoon)
	st.expect("the far peer heard", far.got(Have))
	st.stock("paris", 1).serving(fast)
	st.wait(3 * minTurn)
	st.expect("after an import it heard", far.got(Have), 0, 1)
}

func TestAnImportFromASlowSourceIsNotGivenUpForALaterClaim(t *testing.T) {
	st := tell(t, "turin", 16, 16, Defaults())
	mate := st.hither("turin")
	far := st.stock("paris", st.inLine(1, mate)[0]).serving(time.Second)
	st.wait(maxTurn + time.Second)
	mate.say(Claim, st.inLine(1, mate)[0])
	st.expect("cancelled", far.got(Cancel))
	st.expect("released", mate.got(Release))
}

func TestNoClaimRestsOnASourceThatNeverDelivers(t *testing.T) {
	st := tell(t, "turin", 16, 1, Defaults())
	mate := st.hither("turin")
	ours := st.inLine(0, mate)
	far := st.stock("paris", ours[0]).open()
	st.wait(lagAfter + time.Second)
	st.expect("released", mate.got(Release), ours[0])
	far.say(Have, ours[1])
	st.expect("asked", far.got(Request), ours[0], ours[1])
	st.expect("claimed", mate.got(Claim), ours[0])
}

func TestAMuteSeedDoesNotHideItsPiecesAgainByChoking(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults())
	for range fewMates {
		st.hither("turin")
	}
	mute := st.hither("turin", 0).open()
	st.stock("paris", 0)
	st.wait(lagAfter + time.Second)
	mute.say(Choke)
	st.wait(time.Second)
	if !st.s.byConn[mute.conn].lagging {
		t.Error("it is waited for again")
	}
}

func TestToClaimAgainBuysNoMoreTime(t *testing.T) {
	st, mate, far := claimedPiece(t)
	for st.now < minPatience+time.Second {
		mate.say(Release, 0).say(Claim, 0).wait(busyTick)
	}
	st.wait(2 * minTurn)
	st.expect("imported", far.got(Request), 0)
}

func TestAMateThatRejectsEverythingIsPassedOver(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults())
	mate := st.hither("turin", 0).open()
	far := st.stock("paris", 0).serving(fast)
	for st.now < lagAfter+time.Second {
		mate.owes = nil
		mate.say(Reject, 0).wait(busyTick)
	}
	st.expect("imported", far.got(Request), 0)
}

func TestPeersThatNeverAnswerCannotPassABlockRound(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults().Plain())
	st.stock("paris", 0).open()
	rejecters := []*actor{st.stock("paris", 0), st.stock("paris", 0)}
	// This one has been slow, so it is the last to be asked again.
	good := st.stock("paris", 0)
	st.s.byConn[good.conn].latency = average(time.Second)
	good.serving(fast)
	for !st.s.complete() {
		for _, a := range rejecters {
			a.open().say(Reject, 0)
		}
		if st.wait(busyTick); st.now > 5*time.Second {
			t.Fatal("the peer that would answer is never asked")
		}
	}
}

func TestClaimsOfAPeerThatNeverDeliveredDoNotStretchPatience(t *testing.T) {
	st := tell(t, "turin", 41, 1, Defaults())
	liar := st.hither("turin").say(Claim, upTo(40)...)
	st.wait(maxPatience)
	if liar.say(Have, upTo(40)...); st.s.patience() != minPatience {
		t.Errorf("patience is %v", st.s.patience())
	}
}

func TestPiecesThatWeDoNotWantAreLeftAlone(t *testing.T) {
	st := tell(t, "turin", 0, 0, Defaults())
	st.step(Loaded{Layout: Layout{PieceLength: BlockSize, Length: 4 * BlockSize}, Skip: setOf([]int{0, 2})})
	far := st.stock("paris", upTo(4)...).serving(fast)
	st.finishWithin(time.Second)
	st.expect("asked", far.got(Request), 1, 3)
	if late := st.stock("paris"); len(late.got(HaveAll)) > 0 {
		t.Error("a part was passed off as the whole")
	}
}

func TestAmongManySeedsNobodyWaitsForAClaim(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults())
	st.hither("turin").say(Claim, 0)
	first := st.hither("turin", 0).serving(fast)
	st.wait(time.Second)
	st.expect("asked of the only seed", first.got(Request))
	st.hither("turin", 0)
	st.finishWithin(2 * busyTick)
}

func TestTurnsStartAnewWhenAPieceLeavesTheSeeds(t *testing.T) {
	st := tell(t, "turin", 16, 1, Defaults())
	mate, far := st.hither("turin"), st.hither("lagos").open()
	st.stock("paris", upTo(16)...)
	st.wait(time.Second)
	far.say(Have, st.inLine(1, mate)[0])
	st.expect("imported out of turn", far.got(Request))
	st.wait(2 * minTurn)
	st.expect("imported", far.got(Request), st.inLine(1, mate)[0])
}

func TestWhoeverHeardOurClaimHearsOurHaveAtOnce(t *testing.T) {
	st := tell(t, "turin", 40, 1, Defaults())
	far := st.hither("lagos")
	seed := st.stock("turin", upTo(40)...).open()
	piece := seed.owes[0].Piece
	seed.serve(1)
	st.expect("heard", far.got(Have), piece)
}
