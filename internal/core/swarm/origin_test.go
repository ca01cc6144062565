package swarm

import (
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/protocol"
)

// stride is how many pieces of one block share an importer.
const stride = imports.StrideBytes / protocol.BlockSize

// origin adds a web seed, which has everything unless o says otherwise.
func (sc *scenario) origin(site string, o Origin) *remote {
	a := &remote{scenario: sc, conn: protocol.Conn(len(sc.remotes))}
	sc.remotes = append(sc.remotes, a)
	if o.Pieces == nil {
		o.Pieces = bitset.Full(sc.s.inventory.Pieces())
	}
	sc.step(Connected{Conn: a.conn, ID: a.id(), At: sc.s.self.Place.Locate(placeOf(site)), Origin: &o})
	return a
}

// asked returns the piece of every request, in order.
func (a *remote) asked() (pieces []int) {
	for _, m := range a.heard {
		if m.Kind == protocol.Request {
			pieces = append(pieces, m.Piece)
		}
	}
	return pieces
}

func TestALoneHostSoonAsksAnOriginForRuns(t *testing.T) {
	sc := newScenario(t, "turin", 8*stride, 1, Defaults())
	web := sc.origin("web", Origin{})
	web.pace = fast
	sc.finishWithin(imports.MateQuiet + time.Second)
	asked, jumps := web.asked(), 0
	for i := range asked[1:] {
		if asked[i+1] != asked[i]+1 {
			jumps++
		}
	}
	if len(asked) != 8*stride || jumps > 8 || web.closed != protocol.OriginNotNeeded {
		t.Errorf("%d requests with %d jumps, and then %q", len(asked), jumps, web.closed)
	}
}

func TestAnOriginWaitsWhileMatesAppearButNotForEver(t *testing.T) {
	sc := newScenario(t, "turin", 64*stride, 1, Defaults())
	web := sc.origin("web", Origin{})
	for sc.now < imports.MaxMateWait {
		sc.expect("asked", web.asked())
		sc.stock("turin")
		sc.wait(imports.MateQuiet - busyTick)
	}
	if len(web.asked()) == 0 {
		t.Error("the origin is still not asked")
	}
}

func TestMatesShareAnOriginByStridesWhereverItIs(t *testing.T) {
	for _, site := range []string{"web", "turin"} {
		sc := newScenario(t, "turin", 8*stride, 1, Defaults())
		mate, web := sc.hither("turin"), sc.origin(site, Origin{})
		web.pace = fast / 10
		sc.wait(imports.MateQuiet + imports.OriginTurnFactor*imports.MinTurn - busyTick)
		var ours []int
		first := sc.inLine(0, mate)
		for piece := range sc.s.inventory.Pieces() {
			if slices.Contains(first, piece/stride*stride) {
				ours = append(ours, piece)
			}
		}
		if len(ours)%sc.s.inventory.Pieces() == 0 || sc.s.Status(sc.now).Mates != 1 {
			t.Fatalf("%d pieces are ours, among %d mates", len(ours), sc.s.Status(sc.now).Mates)
		}
		sc.expect("imported", web.got(protocol.Request), ours...)
		sc.expect("claimed", mate.got(protocol.Claim), ours...)
		sc.finishWithin(time.Second) // The mate lets its turns pass.
	}
}

func TestAnOriginIsNotCancelledForAFarClaim(t *testing.T) {
	sc := newScenario(t, "turin", 1, 4, Defaults())
	web := sc.origin("web", Origin{})
	sc.wait(imports.MateQuiet)
	for range 8 { // Some of these come before us in line.
		sc.hither("paris").say(protocol.Claim, 0)
	}
	sc.expect("asked", web.got(protocol.Request), 0)
	sc.expect("cancelled", web.got(protocol.Cancel))
}

func TestAnOriginIsNoNeighbourAndLeavesWhenItHasNothingForUs(t *testing.T) {
	sc := newScenario(t, "turin", 4, 1, Defaults())
	web := sc.origin("web", Origin{Pieces: setOf([]int{1, 2})})
	if shown := slices.Collect(sc.s.Neighbours()); len(shown)+len(sc.s.Candidates()) > 0 {
		t.Errorf("others would hear of %v, and we would dial %v", shown, sc.s.Candidates())
	}
	web.pace = fast
	sc.wait(time.Second)
	sc.expect("asked", web.got(protocol.Request), 1, 2)
	if web.closed != protocol.OriginNotNeeded {
		t.Errorf("it was closed with %q", web.closed)
	}
}

func TestAnOriginThatSpoilsAPieceIsClosedAndMayComeBack(t *testing.T) {
	sc := newScenario(t, "turin", 4, 1, Defaults())
	web := sc.origin("web", Origin{Pieces: setOf([]int{2})})
	web.pace, web.corrupt = fast, true
	sc.wait(time.Second)
	if v := sc.s.TakeVerdicts(web.id()); web.closed != protocol.BadOrigin || v.Good != 0 || !slices.Equal(v.Bad, []int{2}) {
		t.Fatalf("it was closed with %q, and the verdicts are %+v", web.closed, v)
	}
	again := &remote{scenario: sc, conn: protocol.Conn(len(sc.remotes)), pace: fast}
	sc.remotes = append(sc.remotes, again)
	sc.step(Connected{Conn: again.conn, ID: web.id(), At: sc.s.self.Place.Locate(placeOf("web")), Origin: &Origin{Pieces: bitset.Full(4)}})
	sc.finishWithin(time.Second)
	if v := sc.s.TakeVerdicts(web.id()); v.Good != 4 || v.Bad != nil || sc.s.Status(sc.now).Banned != 0 {
		t.Errorf("the verdicts are %+v", v)
	}
}

func TestAnOriginWithoutRangesIsReadInOnePassAsALastResort(t *testing.T) {
	sc := newScenario(t, "turin", 200, 1, Defaults())
	far := sc.hither("paris").say(protocol.Claim, 7)
	web := sc.origin("web", Origin{InOrder: true})
	web.pace = fast
	sc.wait(imports.MinPatience - busyTick)
	sc.expect("while another is reading it", web.asked())
	far.say(protocol.Release, 7)
	sc.finishWithin(imports.StreamAfter + imports.StreamTurn)
	sc.expect("asked", web.asked(), upTo(200)...)
}
