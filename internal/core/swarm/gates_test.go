package swarm

import (
	"math"
	"slices"
	"testing"
	"time"
)

// behindGates is a host whose one mate names gates that all outscore it.
func behindGates(t *testing.T, pieces int) (st *story, mate, far *actor) {
	st = tell(t, "turin", pieces, 1, Defaults())
	var roster []Gate
	for i := range uint64(Gates) {
		roster = append(roster, Gate{Score: math.MaxUint64 - i})
	}
	mate = st.hither("turin").serving(fast)
	st.step(Received{mate.conn, Message{Kind: Roster, Gates: roster}})
	st.wait(busyTick)
	return st, mate, st.stock("paris", upTo(pieces)...).serving(fast)
}

func TestAHostThatIsNoGateLeavesImportingToThem(t *testing.T) {
	st, mate, far := behindGates(t, 10)
	for piece := range 10 {
		st.wait(10 * time.Second)
		mate.say(Have, piece)
	}
	st.finishWithin(time.Second)
	st.expect("imported", far.got(Request))
}

func TestAHostStandsInForGatesThatBringNothing(t *testing.T) {
	st, _, far := behindGates(t, 3)
	st.wait(10 * time.Second)
	st.expect("imported too soon", far.got(Request))
	st.finishWithin(st.s.longPatience())
}

func TestARosterIsSentOnlyInASiteTooLargeForAMesh(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults())
	hasRoster := func(a *actor) bool {
		return slices.ContainsFunc(a.heard, func(m Message) bool { return m.Kind == Roster && len(m.Gates) == Gates })
	}
	for hosts := 2; hosts <= meshLimit+1; hosts++ {
		a := st.hither("turin")
		if st.wait(busyTick); hasRoster(a) != (hosts > meshLimit) {
			t.Fatalf("with %d hosts, a roster was sent: %v", hosts, hasRoster(a))
		}
	}
}

func TestACrowdOfMatesTakesSlots(t *testing.T) {
	for _, c := range []struct{ mates, blocks, served int }{
		{fewMates, 32, fewMates},
		{2 * fewMates, 1, 2 * fewMates},
		{2 * fewMates, 32, Defaults().Slots},
	} {
		st := tell(t, "turin", 2, c.blocks, Defaults(), 0)
		for range c.mates {
			st.hither("turin").say(Interested)
		}
		for range 11 { // a round of the choker, in which all keep asking
			for _, a := range st.cast {
				st.s.byConn[a.conn].askedAt = st.now + time.Second
			}
			st.wait(time.Second)
		}
		if len(st.s.served) != c.served {
			t.Errorf("%+v: %d are served", c, len(st.s.served))
		}
	}
}

func TestAnIdleSeedOffersItsUplinkToTheHungry(t *testing.T) {
	st := tell(t, "turin", 2, 1, Defaults(), 0, 1)
	far := st.hither("lagos")
	st.step(Received{far.conn, Message{Kind: Hungry, On: true}})
	st.wait(maxReview)
	if !slices.ContainsFunc(far.heard, func(m Message) bool { return m.Kind == Spare && m.On }) {
		t.Errorf("it heard only %+v", far.heard)
	}
}

func TestOnlyAHostFarBehindItsMatesIsHungry(t *testing.T) {
	for _, matesHave := range []int{10, 400} {
		st := tell(t, "turin", 400, 4, Defaults())
		st.hither("turin", upTo(matesHave)...).serving(time.Second)
		far := st.hither("lagos")
		st.wait(2 * lagAfter)
		if hungry := len(far.got(Hungry)) > 0; hungry != (matesHave == 400) {
			t.Errorf("%d pieces behind, hungry: %v", matesHave, hungry)
		}
	}
}

func TestAFullHostKeepsItsLinksToGates(t *testing.T) {
	policy := Defaults()
	policy.MaxPeers = 2 * Gates
	st := tell(t, "origin", 1, 1, policy, 0)
	var roster []Gate
	for conn := range Conn(4 * Gates) {
		roster = enlist(roster, Gate{Score: newRankKey(placeOf("turin"), (&actor{conn: conn}).id()).score()})
	}
	for range 4 * Gates {
		a := st.hither("turin")
		st.step(Received{a.conn, Message{Kind: Roster, Gates: roster}})
		st.wait(minReview)
	}
	for _, a := range st.cast {
		if admits(roster, newRankKey(placeOf("turin"), a.id()).score()) && a.closed != "" {
			t.Errorf("gate %d was closed because %s", a.conn, a.closed)
		}
	}
}
