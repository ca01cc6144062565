package swarm

import (
	"slices"
	"testing"
	"time"

	"hither/internal/core/swarm/protocol"
)

func (sc *scenario) count(op protocol.Op) (n int) {
	for _, a := range sc.other {
		if a.Op == op {
			n++
		}
	}
	return n
}

func TestSkippingAPieceCancelsItsRequestsAndDropsItsBlocks(t *testing.T) {
	sc := newScenario(t, "aws/eu/a", 2, 2, Defaults().Plain())
	holder := sc.stock("aws/eu/a", 0, 1).unchoke()
	piece := holder.owes[0].Piece
	holder.serve(1)
	sc.step(Selected{Skip: []int{piece, piece, -1, 2}})
	sc.expect("cancelled", holder.got(protocol.Cancel), piece)
	if got := sc.s.Status(sc.now); sc.count(protocol.Discard) != 1 || got.Pending != 0 || got.Skipped != 2*protocol.BlockSize || sc.s.Wanted() != 2*protocol.BlockSize {
		t.Fatalf("%d discards, and %+v", sc.count(protocol.Discard), got)
	}
	holder.serve(2)
	if sc.count(protocol.Complete) != 1 || sc.s.Has(piece) {
		t.Fatalf("it was complete %d times, with %v", sc.count(protocol.Complete), sc.s.Pieces())
	}
}

func TestASwarmThatWantsMoreIsInterestedAgainAndRedialsItsSeeds(t *testing.T) {
	sc := newScenario(t, "aws/eu/a", 3, 1, Defaults(), 0)
	holder, seed := sc.stock("aws/eu/a", 1), sc.stock("aws/us/a")
	seed.listens().say(protocol.HaveAll)
	sc.step(Selected{Skip: []int{1, 2}})
	if sc.count(protocol.Complete) != 1 || seed.closed != protocol.BothSeeds || holder.closed != "" || len(holder.got(protocol.NotInterested)) == 0 {
		t.Fatalf("complete %d times; the seed was closed for %q and the other for %q", sc.count(protocol.Complete), seed.closed, holder.closed)
	}

	sc.other, holder.heard = nil, nil
	sc.step(Selected{Want: []int{1, 2}})
	dialled := slices.ContainsFunc(sc.other, func(a protocol.Action) bool { return a.Op == protocol.Dial && a.Addr == seed.addr() })
	if sc.count(protocol.Incomplete) != 1 || !dialled || len(holder.got(protocol.Interested)) == 0 {
		t.Fatalf("it did %+v, and told its peer %+v", sc.other, holder.heard)
	}
	holder.serving(time.Millisecond)
	far := sc.stock("aws/us/a", 1, 2).serving(time.Millisecond)
	sc.finishWithin(5 * time.Second)
	sc.expect("imported", far.got(protocol.Request), 2)
}

func TestAPieceThatIsSkippedWhileItIsVerifiedIsCountedOnce(t *testing.T) {
	for _, good := range []bool{true, false} {
		for _, wantedAgain := range []bool{true, false} {
			sc := newScenario(t, "aws/eu/a", 2, 1, Defaults())
			sc.slowDisk = true
			sc.stock("aws/eu/a", 0).unchoke().serve(1)
			sc.step(Selected{Skip: []int{0}})
			if wantedAgain {
				sc.step(Selected{Want: []int{0}})
			}
			sc.step(Checked{Piece: 0, Good: good})
			if sc.s.Has(0) != good || sc.s.inventory.Picker.IsOpen(0) != (wantedAgain && !good) {
				t.Errorf("good %v, wanted again %v: the pieces are %v", good, wantedAgain, sc.s.Pieces())
			}
		}
	}
}

func TestSeedingEndsAtTheQuotaOnceItsBlocksHaveLeft(t *testing.T) {
	sc := newScenario(t, "aws/eu/a", 8, 1, Defaults(), upTo(7)...)
	sc.step(QuotaChanged{Quota: protocol.BlockSize})
	taker := sc.stock("aws/eu/a").say(protocol.Interested).say(protocol.Request, 0, 1)
	sc.step(Uploaded{taker.conn, 2})
	sc.expect("sent while a piece is missing", taker.got(protocol.Piece), 0, 1)

	sc.step(QuotaChanged{Quota: 4 * protocol.BlockSize})
	sc.step(Selected{Skip: []int{7}})
	taker.say(protocol.Request, 2, 3, 4, 5)
	sc.expect("sent up to the quota", taker.got(protocol.Piece), 0, 1, 2, 3)
	sc.step(QuotaChanged{Quota: 5 * protocol.BlockSize})
	sc.step(Uploaded{taker.conn, 2})
	if sc.count(protocol.QuotaReached) != 0 {
		t.Fatal("it reached the quota with a block still to send")
	}
	sc.step(Uploaded{taker.conn, 1})
	sc.wait(time.Second)
	sc.expect("sent up to the raised quota", taker.got(protocol.Piece), 0, 1, 2, 3, 4)
	if sc.count(protocol.QuotaReached) != 1 {
		t.Fatalf("it reached the quota %d times", sc.count(protocol.QuotaReached))
	}
}
