package swarm

import (
	"testing"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm/protocol"
)

func rated(site string, routing float64) place.Location {
	return place.Location{Place: placeOf(site), Tier: place.World, Cost: place.Advice{Rated: true, Routing: routing}.Cost(place.World)}
}

func TestALateRatingTurnsADownloadToTheCheaperSeed(t *testing.T) {
	sc := newScenario(t, "as1", 200, 1, Defaults())
	peering := sc.stock("as2", upTo(200)...).serving(10 * time.Millisecond)
	transit := sc.stock("as3", upTo(200)...).serving(10 * time.Millisecond)
	sc.wait(200 * time.Millisecond)
	before := len(transit.got(protocol.Request))
	if before == 0 {
		t.Fatal("the download waited for a rating")
	}
	sc.step(Relocated{Self: placeOf("as1"), Links: []Link{{transit.conn, rated("as3", 30)}, {peering.conn, rated("as2", 20)}}})
	sc.expect("cancelled at the cheaper seed", peering.got(protocol.Cancel))
	sc.finishWithin(3 * time.Second)
	if after := len(transit.got(protocol.Request)); after != before {
		t.Errorf("the transit seed was asked for %d more pieces", after-before)
	}
}

func TestAHostThatLearnsItsPlaceFindsItsMates(t *testing.T) {
	sc := newScenario(t, "subnet", 8, 1, Defaults())
	mate := sc.hither("as1/north/turin", 0, 1, 2, 3)
	far := sc.stock("as2", 0, 1, 2, 3)
	home := placeOf("as1/north/turin")
	sc.step(Relocated{Self: home, Links: []Link{{mate.conn, home.Locate(home)}}})
	far.unchoke()
	mate.unchoke()
	sc.expect("asked of the far peer", far.got(protocol.Request))
	sc.expect("asked of the mate", mate.got(protocol.Request), 0, 1, 2, 3)
	if mates := sc.s.Status(sc.now).Mates; mates != 1 {
		t.Errorf("%d mates, want 1", mates)
	}
}

func TestARoundTripAloneHidesNothing(t *testing.T) {
	sc := newScenario(t, "as1", 8, 1, Defaults())
	near, far := sc.stock("as2", upTo(8)...), sc.stock("as3", upTo(8)...)
	measured := func(a *remote, rtt time.Duration) Link {
		at := sc.s.byConn[a.conn].At
		at.Band = place.BandOf(rtt)
		return Link{a.conn, at}
	}
	sc.step(Relocated{Self: placeOf("as1"), Links: []Link{measured(near, time.Millisecond), measured(far, time.Second)}})
	far.unchoke()
	if len(far.got(protocol.Request)) == 0 {
		t.Error("we wait for a peer that spares no border")
	}
	if sc.s.byConn[near.conn].upload.Slot().Cost >= sc.s.byConn[far.conn].upload.Slot().Cost {
		t.Error("the choker does not prefer the nearer peer")
	}
}
