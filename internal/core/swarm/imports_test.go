package swarm

import (
	"slices"
	"testing"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
)

const fast = time.Millisecond // One block in this time is 16 MB/s.

func TestWhatAMateHasComesFromIt(t *testing.T) {
	sc := newScenario(t, "turin", 8, 1, Defaults())
	near := sc.stock("turin", 0, 1, 2, 3)
	far := sc.stock("paris", upTo(8)...).serving(fast)
	near.serving(100 * time.Millisecond)
	sc.finishWithin(time.Second)
	sc.expect("from the mate", near.got(protocol.Request), 0, 1, 2, 3)
	sc.expect("from afar", far.got(protocol.Request), 4, 5, 6, 7)
	if got := sc.totals().ByTier; got[place.Network] != 4*protocol.BlockSize || got[place.World] != 4*protocol.BlockSize {
		t.Errorf("bytes by tier: %v", got)
	}
}

func TestTheCheapestHolderServesAtEveryLevel(t *testing.T) {
	sc := newScenario(t, "aws/eu/a", 4, 1, Defaults())
	peers := []*remote{sc.stock("aws/eu/a", 0), sc.stock("aws/eu/b", 0, 1), sc.stock("aws/us/a", 0, 1, 2), sc.stock("gcp", 0, 1, 2, 3)}
	for i, a := range slices.Backward(peers) {
		sc.expect("asked", a.unchoke().got(protocol.Request), i)
	}
}

func TestWithLocalityOffAnyoneServes(t *testing.T) {
	sc := newScenario(t, "turin", 2, 1, Defaults().Plain())
	mate := sc.hither("turin", 0).say(protocol.Claim, 1)
	sc.expect("from afar", sc.stock("paris", 0, 1).unchoke().got(protocol.Request), 0, 1)
	sc.expect("claimed", mate.got(protocol.Claim))
}

func TestMatesImportInTurn(t *testing.T) {
	sc := newScenario(t, "turin", 9, 1, Defaults())
	a, b := sc.hither("turin"), sc.hither("turin")
	far := sc.stock("paris", upTo(9)...).serving(fast)
	var ours []int
	for turn := range 3 {
		sc.wait(imports.MinTurn * 2 / 3)
		ours = append(ours, sc.inLine(turn, a, b)...)
		slices.Sort(ours)
		if turn < 2 && len(ours) == 9 {
			t.Fatal("the scenario needs a piece for every turn")
		}
		sc.expect("imported", far.got(protocol.Request), ours...)
		sc.expect("claimed", a.got(protocol.Claim), ours...)
		sc.wait(imports.MinTurn / 2)
	}
}

// lateMate sets up a mate that took pace over one block and now owes another, and a far
// peer with a piece at which the mate has the first turn.
func lateMate(t *testing.T, pace time.Duration) (sc *scenario, mate, far *remote, piece int) {
	sc = newScenario(t, "turin", 16, 1, Defaults())
	mate, far = sc.hither("turin").unchoke(), sc.hither("lagos").unchoke()
	ours := sc.inLine(0, mate)
	mate.say(protocol.Have, ours[0])
	sc.wait(pace)
	mate.serve(1)
	mate.say(protocol.Have, ours[1])
	piece = sc.inLine(1, mate)[0]
	far.say(protocol.Have, piece)
	sc.wait(imports.MaxTurn / 2)
	return sc, mate, far, piece
}

func TestAMateThatIsLateWithABlockKeepsItsTurn(t *testing.T) {
	for name, c := range map[string]struct {
		blocks int
		limit  time.Duration
	}{
		"until it has caught up": {1, imports.MinTurn},
		"but not for ever":       {0, imports.MaxTurn/2 + busyTick},
	} {
		t.Run(name, func(t *testing.T) {
			sc, mate, far, piece := lateMate(t, fast)
			sc.expect("imported while its claim may be on the way", far.got(protocol.Request))
			mate.serve(c.blocks)
			sc.wait(c.limit)
			sc.expect("imported", far.got(protocol.Request), piece)
		})
	}
}

func TestAMateThatWasNeverPromptGetsAnOrdinaryTurn(t *testing.T) {
	sc, _, far, piece := lateMate(t, 2*imports.MinTurn)
	sc.expect("imported", far.got(protocol.Request), piece)
}

// claimedPiece sets up a mate that has claimed the only piece, and a far seed.
func claimedPiece(t *testing.T) (sc *scenario, mate, far *remote) {
	sc = newScenario(t, "turin", 1, 1, Defaults())
	mate = sc.hither("turin").say(protocol.Claim, 0).unchoke()
	far = sc.stock("paris", 0).serving(fast)
	sc.wait(2 * time.Second)
	sc.expect("imported despite the claim", far.got(protocol.Request))
	return sc, mate, far
}

func TestAKeptClaim(t *testing.T) {
	sc, mate, far := claimedPiece(t)
	mate.say(protocol.Have, 0).serving(fast)
	sc.finishWithin(time.Second)
	sc.expect("imported", far.got(protocol.Request))
}

func TestABrokenClaimDelaysForABoundedTime(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(*remote)
		limit time.Duration
	}{
		"it gives up":               {func(a *remote) { a.say(protocol.Release, 0) }, 2 * imports.MinTurn},
		"it dies":                   {func(a *remote) { a.step(Disconnected{a.conn}) }, 2 * imports.MinTurn},
		"it falls silent":           {func(*remote) {}, imports.MinPatience},
		"it claims again":           {func(a *remote) { a.wait(time.Second / 2); a.say(protocol.Claim, 0) }, imports.MinPatience},
		"it has, and sends nothing": {func(a *remote) { a.say(protocol.Have, 0) }, imports.LagAfter + time.Second},
		"it has, and chokes":        {func(a *remote) { a.say(protocol.Choke).say(protocol.Have, 0) }, imports.LagAfter + time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			sc, mate, _ := claimedPiece(t)
			c.fault(mate)
			sc.finishWithin(c.limit)
		})
	}
}

func TestAMateThatAbusesTheRuleIsOverruled(t *testing.T) {
	sc, mate, _ := claimedPiece(t)
	for !sc.s.inventory.Complete() {
		mate.say(protocol.Release, 0).say(protocol.Claim, 0)
		sc.wait(time.Second)
		if sc.now > imports.MinDeadlock+2*time.Second {
			t.Fatal("claims that are renewed for ever hold the piece for ever")
		}
	}
}

func TestALiarsLaterClaimsAreIgnored(t *testing.T) {
	sc := newScenario(t, "turin", 5, 1, Defaults())
	liar := sc.hither("turin").say(protocol.Claim, 0, 1, 2)
	sc.wait(imports.MinPatience + minReview)
	liar.say(protocol.Claim, 3, 4)
	sc.stock("paris", upTo(5)...).serving(fast)
	sc.finishWithin(busyTick)
}

func TestASlowMateIsPassedOver(t *testing.T) {
	sc := newScenario(t, "turin", 200, 4, Defaults())
	sc.hither("turin", upTo(200)...).serving(time.Second / 2)
	sc.stock("paris", upTo(200)...).serving(fast)
	sc.finishWithin(2*imports.LagAfter + time.Second)
}

func TestAMateIsNotPassedOverForASlowerOrSlightlyFasterFarPeer(t *testing.T) {
	for _, farPace := range []time.Duration{50 * time.Millisecond, time.Second} {
		sc := newScenario(t, "turin", 300, 4, Defaults())
		sc.hither("turin", upTo(300)...).serving(100 * time.Millisecond)
		sc.stock("paris", upTo(300)...).serving(farPace)
		sc.finishWithin(150 * time.Second)
		if far := sc.totals().ByTier[place.World]; far > sc.totals().Size/10 {
			t.Errorf("far pace %v: imported %d of %d bytes to learn that it does not pay", farPace, far, sc.totals().Size)
		}
	}
}

func TestWithNoBoundOnSlowdownASlowMateIsKept(t *testing.T) {
	policy := Defaults()
	policy.MaxSlowdown = 0
	sc := newScenario(t, "turin", 40, 1, policy)
	sc.hither("turin", upTo(40)...).serving(time.Second)
	far := sc.stock("paris", upTo(40)...).serving(fast)
	sc.finishWithin(41 * time.Second)
	sc.expect("imported", far.got(protocol.Request))
}

func TestCrossedClaimsLeaveOneImporter(t *testing.T) {
	sc := newScenario(t, "turin", 16, 8, Defaults())
	mate := sc.hither("turin")
	for turn, wantCancel := range []bool{false, true} {
		piece := sc.inLine(turn, mate)[0]
		far := sc.stock("paris", piece).unchoke()
		sc.wait(2 * imports.MinTurn)
		sc.expect("imported", far.got(protocol.Request), piece)
		mate.say(protocol.Claim, piece)
		if gaveWay := len(far.owes) == 0; gaveWay != wantCancel || slices.Contains(mate.got(protocol.Release), piece) != wantCancel {
			t.Errorf("in turn %d, gave way: %v", turn, gaveWay)
		}
	}
}

func TestAnImportStopsWhenAMateHasThePiece(t *testing.T) {
	sc := newScenario(t, "turin", 2, 8, Defaults())
	mate := sc.stock("turin").unchoke()
	far := sc.stock("paris", 0).unchoke()
	mate.say(protocol.Have, 0)
	sc.expect("cancelled", far.got(protocol.Cancel), 0)
	sc.expect("asked of the mate", mate.got(protocol.Request), 0)
}

func TestTheFirstSeedSendsEachPieceOnce(t *testing.T) {
	sc := newScenario(t, "turin", 2, 1, Defaults())
	stranger := sc.hither("lagos").say(protocol.Claim, 0)
	sc.expect("from the seed", sc.hither("paris", 0, 1).unchoke().got(protocol.Request), 1)
	sc.expect("claimed before far peers", stranger.got(protocol.Claim), 1)
}

func TestANewNodeMeetsItsMatesBeforeItImports(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults())
	sc.step(Found{[]neighbour.Candidate{{Addr: (&remote{conn: 99}).addr(), At: sc.s.self.Place.Locate(sc.s.self.Place)}}})
	far := sc.stock("paris", 0).serving(fast)
	sc.wait(imports.WarmUpTime - busyTick)
	sc.expect("imported while dialling a mate", far.got(protocol.Request))
	sc.finishWithin(3 * busyTick)
}

func TestFarPeersHearOfImportsAtOnceAndOfTheRestInBatches(t *testing.T) {
	sc := newScenario(t, "turin", 3, 1, Defaults())
	mate, far := sc.hither("turin"), sc.hither("lagos")
	sc.stock("turin", 0).unchoke().serve(1)
	sc.expect("the mate heard", mate.got(protocol.Have), 0)
	sc.wait(time.Second)
	sc.expect("the far peer heard", far.got(protocol.Have))
	sc.stock("paris", 1).serving(fast)
	sc.wait(3 * imports.MinTurn)
	sc.expect("after an import it heard", far.got(protocol.Have), 0, 1)
}

func TestAnImportFromASlowSourceIsNotGivenUpForALaterClaim(t *testing.T) {
	sc := newScenario(t, "turin", 16, 16, Defaults())
	mate := sc.hither("turin")
	far := sc.stock("paris", sc.inLine(1, mate)[0]).serving(time.Second)
	sc.wait(imports.MaxTurn + time.Second)
	mate.say(protocol.Claim, sc.inLine(1, mate)[0])
	sc.expect("cancelled", far.got(protocol.Cancel))
	sc.expect("released", mate.got(protocol.Release))
}

func TestNoClaimRestsOnASourceThatNeverDelivers(t *testing.T) {
	sc := newScenario(t, "turin", 16, 1, Defaults())
	mate := sc.hither("turin")
	ours := sc.inLine(0, mate)
	far := sc.stock("paris", ours[0]).unchoke()
	sc.wait(imports.LagAfter + time.Second)
	sc.expect("released", mate.got(protocol.Release), ours[0])
	far.say(protocol.Have, ours[1])
	sc.expect("asked", far.got(protocol.Request), ours[0], ours[1])
	sc.expect("claimed", mate.got(protocol.Claim), ours[0])
}

func TestASilentSeedDoesNotHideItsPiecesAgainByChoking(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults())
	for range gates.FewMates {
		sc.hither("turin")
	}
	silent := sc.hither("turin", 0).unchoke()
	sc.stock("paris", 0)
	sc.wait(imports.LagAfter + time.Second)
	silent.say(protocol.Choke)
	sc.wait(time.Second)
	if !sc.s.byConn[silent.conn].imports.Lagging() {
		t.Error("it is waited for again")
	}
}

func TestToClaimAgainBuysNoMoreTime(t *testing.T) {
	sc, mate, far := claimedPiece(t)
	for sc.now < imports.MinPatience+time.Second {
		mate.say(protocol.Release, 0).say(protocol.Claim, 0).wait(busyTick)
	}
	sc.wait(2 * imports.MinTurn)
	sc.expect("imported", far.got(protocol.Request), 0)
}

func TestAMateThatRejectsEverythingIsPassedOver(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults())
	mate := sc.hither("turin", 0).unchoke()
	far := sc.stock("paris", 0).serving(fast)
	for sc.now < imports.LagAfter+time.Second {
		mate.owes = nil
		mate.say(protocol.Reject, 0).wait(busyTick)
	}
	sc.expect("imported", far.got(protocol.Request), 0)
}

func TestPeersThatNeverAnswerCannotPassABlockRound(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults().Plain())
	sc.stock("paris", 0).unchoke()
	rejecters := []*remote{sc.stock("paris", 0), sc.stock("paris", 0)}
	// This one has been slow, so it is the last to be asked again.
	good := sc.stock("paris", 0)
	sc.s.byConn[good.conn].source.Queue.Latency = rate.Average(time.Second)
	good.serving(fast)
	for !sc.s.inventory.Complete() {
		for _, a := range rejecters {
			a.unchoke().say(protocol.Reject, 0)
		}
		sc.wait(busyTick)
		if sc.now > 5*time.Second {
			t.Fatal("the peer that would answer is never asked")
		}
	}
}

func TestClaimsOfAPeerThatNeverDeliveredDoNotStretchPatience(t *testing.T) {
	sc := newScenario(t, "turin", 41, 1, Defaults())
	liar := sc.hither("turin").say(protocol.Claim, upTo(40)...)
	sc.wait(imports.MaxPatience)
	liar.say(protocol.Have, upTo(40)...)
	if sc.s.imports.Claims.Patience() != imports.MinPatience {
		t.Errorf("patience is %v", sc.s.imports.Claims.Patience())
	}
}

func TestPiecesThatWeDoNotWantAreLeftAlone(t *testing.T) {
	sc := newScenario(t, "turin", 0, 0, Defaults())
	sc.step(Loaded{Layout: protocol.Layout{PieceLength: protocol.BlockSize, Length: 4 * protocol.BlockSize}, Skip: setOf([]int{0, 2})})
	far := sc.stock("paris", upTo(4)...).serving(fast)
	sc.finishWithin(time.Second)
	sc.expect("asked", far.got(protocol.Request), 1, 3)
	if late := sc.stock("paris"); len(late.got(protocol.HaveAll)) > 0 {
		t.Error("a part was passed off as the whole")
	}
}

func TestAmongManySeedsNobodyWaitsForAClaim(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults())
	sc.hither("turin").say(protocol.Claim, 0)
	first := sc.hither("turin", 0).serving(fast)
	sc.wait(time.Second)
	sc.expect("asked of the only seed", first.got(protocol.Request))
	sc.hither("turin", 0)
	sc.finishWithin(2 * busyTick)
}

func TestTurnsStartAnewWhenAPieceLeavesTheSeeds(t *testing.T) {
	sc := newScenario(t, "turin", 16, 1, Defaults())
	mate, far := sc.hither("turin"), sc.hither("lagos").unchoke()
	sc.stock("paris", upTo(16)...)
	sc.wait(time.Second)
	far.say(protocol.Have, sc.inLine(1, mate)[0])
	sc.expect("imported out of turn", far.got(protocol.Request))
	sc.wait(2 * imports.MinTurn)
	sc.expect("imported", far.got(protocol.Request), sc.inLine(1, mate)[0])
}

func TestWhoeverHeardOurClaimHearsOurHaveAtOnce(t *testing.T) {
	sc := newScenario(t, "turin", 40, 1, Defaults())
	far := sc.hither("lagos")
	seed := sc.stock("turin", upTo(40)...).unchoke()
	piece := seed.owes[0].Piece
	seed.serve(1)
	sc.expect("heard", far.got(protocol.Have), piece)
}
