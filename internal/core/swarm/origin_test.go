package swarm

import (
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
)

// stride is how many pieces of one block share an importer.
const stride = strideBytes / BlockSize

// origin adds a web seed, which has everything unless o says otherwise.
func (st *story) origin(site string, o Origin) *actor {
	a := &actor{story: st, conn: Conn(len(st.cast))}
	st.cast = append(st.cast, a)
	if o.Pieces == nil {
		o.Pieces = bitset.Full(st.s.pieces)
	}
	st.step(Connected{Conn: a.conn, ID: a.id(), At: st.s.cfg.Place.Locate(placeOf(site)), Origin: &o})
	return a
}

// asked returns the piece of every request, in order.
func (a *actor) asked() (pieces []int) {
	for _, m := range a.heard {
		if m.Kind == Request {
			pieces = append(pieces, m.Piece)
		}
	}
	return pieces
}

func TestALoneHostSoonAsksAnOriginForRuns(t *testing.T) {
	st := tell(t, "turin", 8*stride, 1, Defaults())
	web := st.origin("web", Origin{})
	web.pace = fast
	st.finishWithin(meetingQuiet + time.Second)
	asked, jumps := web.asked(), 0
	for i := range asked[1:] {
		if asked[i+1] != asked[i]+1 {
			jumps++
		}
	}
	if len(asked) != 8*stride || jumps > 8 || web.closed != Spent {
		t.Errorf("%d requests with %d jumps, and then %q", len(asked), jumps, web.closed)
	}
}

func TestAnOriginWaitsWhileMatesAppearButNotForEver(t *testing.T) {
	st := tell(t, "turin", 64*stride, 1, Defaults())
	web := st.origin("web", Origin{})
	for st.now < maxMeeting {
		st.expect("asked", web.asked())
		st.stock("turin")
		st.wait(meetingQuiet - busyTick)
	}
	if len(web.asked()) == 0 {
		t.Error("the origin is still not asked")
	}
}

func TestMatesShareAnOriginByStridesWhereverItIs(t *testing.T) {
	for _, site := range []string{"web", "turin"} {
		st := tell(t, "turin", 8*stride, 1, Defaults())
		mate, web := st.hither("turin"), st.origin(site, Origin{})
		web.pace = fast / 10
		st.wait(meetingQuiet + originTurn*minTurn - busyTick)
		var ours []int
		first := st.inLine(0, mate)
		for piece := range st.s.pieces {
			if slices.Contains(first, piece/stride*stride) {
				ours = append(ours, piece)
			}
		}
		if len(ours)%st.s.pieces == 0 || st.s.Status(st.now).Mates != 1 {
			t.Fatalf("%d pieces are ours, among %d mates", len(ours), st.s.Status(st.now).Mates)
		}
		st.expect("imported", web.got(Request), ours...)
		st.expect("claimed", mate.got(Claim), ours...)
		st.finishWithin(time.Second) // the mate lets its turns pass
	}
}

func TestAnOriginIsNotCancelledForAFarClaim(t *testing.T) {
	st := tell(t, "turin", 1, 4, Defaults())
	web := st.origin("web", Origin{})
	st.wait(meetingQuiet)
	for range 8 { // some come before us in line
		st.hither("paris").say(Claim, 0)
	}
	st.expect("asked", web.got(Request), 0)
	st.expect("cancelled", web.got(Cancel))
}

func TestAnOriginIsNoNeighbourAndLeavesWhenSpent(t *testing.T) {
	st := tell(t, "turin", 4, 1, Defaults())
	web := st.origin("web", Origin{Pieces: setOf([]int{1, 2})})
	if shown := slices.Collect(st.s.Neighbours()); len(shown)+len(st.s.Candidates()) > 0 {
		t.Errorf("others would hear of %v, and we would dial %v", shown, st.s.Candidates())
	}
	web.pace = fast
	st.wait(time.Second)
	if st.expect("asked", web.got(Request), 1, 2); web.closed != Spent {
		t.Errorf("it was closed with %q", web.closed)
	}
}

func TestAnOriginThatSpoilsAPieceIsClosedAndMayComeBack(t *testing.T) {
	st := tell(t, "turin", 4, 1, Defaults())
	web := st.origin("web", Origin{Pieces: setOf([]int{2})})
	web.pace, web.corrupt = fast, true
	st.wait(time.Second)
	if v := st.s.TakeVerdicts(web.id()); web.closed != BadOrigin || v.Good != 0 || !slices.Equal(v.Bad, []int{2}) {
		t.Fatalf("it was closed with %q, and the verdicts are %+v", web.closed, v)
	}
	again := &actor{story: st, conn: Conn(len(st.cast)), pace: fast}
	st.cast = append(st.cast, again)
	st.step(Connected{Conn: again.conn, ID: web.id(), At: st.s.cfg.Place.Locate(placeOf("web")), Origin: &Origin{Pieces: bitset.Full(4)}})
	st.finishWithin(time.Second)
	if v := st.s.TakeVerdicts(web.id()); v.Good != 4 || v.Bad != nil || st.s.Status(st.now).Banned != 0 {
		t.Errorf("the verdicts are %+v", v)
	}
}

func TestAnOriginWithoutRangesIsReadInOnePassAsALastResort(t *testing.T) {
	st := tell(t, "turin", 200, 1, Defaults())
	far := st.hither("paris").say(Claim, 7)
	web := st.origin("web", Origin{InOrder: true})
	web.pace = fast
	st.wait(minPatience - busyTick)
	st.expect("while another is reading it", web.asked())
	far.say(Release, 7)
	st.finishWithin(streamAfter + lagAfter)
	st.expect("asked", web.asked(), upTo(200)...)
}
