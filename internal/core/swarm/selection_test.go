package swarm

import (
	"slices"
	"testing"
	"time"
)

func (st *story) count(op Op) (n int) {
	for _, a := range st.other {
		if a.Op == op {
			n++
		}
	}
	return n
}

func TestSkippingAPieceCancelsItsRequestsAndDropsItsBlocks(t *testing.T) {
	st := tell(t, "aws/eu/a", 2, 2, Defaults().Plain())
	source := st.stock("aws/eu/a", 0, 1).open()
	piece := source.owes[0].Piece
	source.serve(1)
	st.step(Selected{Skip: []int{piece, piece, -1, 2}})
	st.expect("cancelled", source.got(Cancel), piece)
	if got := st.s.Status(st.now); st.count(Discard) != 1 || got.Pending != 0 || got.Skipped != 2*BlockSize || st.s.Wanted() != 2*BlockSize {
		t.Fatalf("%d discards, and %+v", st.count(Discard), got)
	}
	source.serve(2)
	if st.count(Complete) != 1 || st.s.Has(piece) {
		t.Fatalf("it was complete %d times, with %v", st.count(Complete), st.s.Pieces())
	}
}

func TestASwarmThatWantsMoreIsInterestedAgainAndCallsBackItsSeeds(t *testing.T) {
	st := tell(t, "aws/eu/a", 3, 1, Defaults(), 0)
	holder, seed := st.stock("aws/eu/a", 1), st.stock("aws/us/a")
	seed.listens().say(HaveAll)
	st.step(Selected{Skip: []int{1, 2}})
	if st.count(Complete) != 1 || seed.closed != BothSeeds || holder.closed != "" || len(holder.got(NotInterested)) == 0 {
		t.Fatalf("complete %d times; the seed was closed for %q and the other for %q", st.count(Complete), seed.closed, holder.closed)
	}

	st.other, holder.heard = nil, nil
	st.step(Selected{Want: []int{1, 2}})
	dialled := slices.ContainsFunc(st.other, func(a Action) bool { return a.Op == Dial && a.Addr == seed.addr() })
	if st.count(Incomplete) != 1 || !dialled || len(holder.got(Interested)) == 0 {
		t.Fatalf("it did %+v, and told its peer %+v", st.other, holder.heard)
	}
	holder.serving(time.Millisecond)
	far := st.stock("aws/us/a", 1, 2).serving(time.Millisecond)
	st.finishWithin(5 * time.Second)
	st.expect("imported", far.got(Request), 2)
}

func TestAPieceThatIsSkippedWhileItIsVerifiedIsCountedOnce(t *testing.T) {
	for _, good := range []bool{true, false} {
		for _, wantedAgain := range []bool{true, false} {
			st := tell(t, "aws/eu/a", 2, 1, Defaults())
			st.slowDisk = true
			st.stock("aws/eu/a", 0).open().serve(1)
			st.step(Selected{Skip: []int{0}})
			if wantedAgain {
				st.step(Selected{Want: []int{0}})
			}
			st.step(Checked{Piece: 0, Good: good})
			if st.s.Has(0) != good || st.s.picker.IsOpen(0) != (wantedAgain && !good) {
				t.Errorf("good %v, wanted again %v: the pieces are %v", good, wantedAgain, st.s.Pieces())
			}
		}
	}
}

func TestSeedingEndsAtTheQuotaOnceItsBlocksHaveLeft(t *testing.T) {
	st := tell(t, "aws/eu/a", 8, 1, Defaults(), upTo(7)...)
	st.step(Rationed{Quota: BlockSize})
	taker := st.stock("aws/eu/a").say(Interested).say(Request, 0, 1)
	st.step(Uploaded{taker.conn, 2})
	st.expect("sent while a piece is missing", taker.got(Piece), 0, 1)

	st.step(Rationed{Quota: 4 * BlockSize})
	st.step(Selected{Skip: []int{7}})
	taker.say(Request, 2, 3, 4, 5)
	st.expect("sent up to the quota", taker.got(Piece), 0, 1, 2, 3)
	st.step(Rationed{Quota: 5 * BlockSize})
	st.step(Uploaded{taker.conn, 2})
	if st.count(Retire) != 0 {
		t.Fatal("it retired with a block still to send")
	}
	st.step(Uploaded{taker.conn, 1})
	st.wait(time.Second)
	st.expect("sent up to the raised quota", taker.got(Piece), 0, 1, 2, 3, 4)
	if st.count(Retire) != 1 {
		t.Fatalf("it retired %d times", st.count(Retire))
	}
}
