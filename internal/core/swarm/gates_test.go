package swarm

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"

	"hither/internal/core/swarm/gates"
	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/protocol"
)

// behindGates sets up a host whose one mate names gates that all outscore it.
func behindGates(t *testing.T, pieces int) (sc *scenario, mate, far *remote) {
	sc = newScenario(t, "turin", pieces, 1, Defaults())
	var roster []protocol.Gate
	for i := range uint64(gates.PerSite) {
		roster = append(roster, protocol.Gate{Score: math.MaxUint64 - i})
	}
	mate = sc.hither("turin").serving(fast)
	sc.step(Received{mate.conn, protocol.Message{Kind: protocol.Roster, Gates: roster}})
	sc.wait(busyTick)
	return sc, mate, sc.stock("paris", upTo(pieces)...).serving(fast)
}

func TestAHostThatIsNoGateLeavesImportingToThem(t *testing.T) {
	sc, mate, far := behindGates(t, 10)
	for piece := range 10 {
		sc.wait(10 * time.Second)
		mate.say(protocol.Have, piece)
	}
	sc.finishWithin(time.Second)
	sc.expect("imported", far.got(protocol.Request))
}

func TestAHostStandsInForGatesThatBringNothing(t *testing.T) {
	sc, _, far := behindGates(t, 3)
	sc.wait(10 * time.Second)
	sc.expect("imported too soon", far.got(protocol.Request))
	sc.finishWithin(sc.s.imports.Claims.LongPatience())
}

func TestARosterIsSentOnlyInASiteTooLargeForAMesh(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults())
	hasRoster := func(a *remote) bool {
		return slices.ContainsFunc(a.heard, func(m protocol.Message) bool { return m.Kind == protocol.Roster && len(m.Gates) == gates.PerSite })
	}
	for hosts := 2; hosts <= gates.MeshLimit+1; hosts++ {
		a := sc.hither("turin")
		sc.wait(busyTick)
		if hasRoster(a) != (hosts > gates.MeshLimit) {
			t.Fatalf("with %d hosts, a roster was sent: %v", hosts, hasRoster(a))
		}
	}
}

func TestACrowdOfMatesTakesSlots(t *testing.T) {
	for _, c := range []struct{ mates, blocks, served int }{
		{gates.FewMates, 32, gates.FewMates},
		{2 * gates.FewMates, 1, 2 * gates.FewMates},
		{2 * gates.FewMates, 32, Defaults().Slots},
	} {
		sc := newScenario(t, "turin", 2, c.blocks, Defaults(), 0)
		for range c.mates {
			sc.hither("turin").say(protocol.Interested)
		}
		for range 22 { // These make a round of the choker, in which all keep asking for next to nothing.
			for _, a := range sc.remotes {
				sc.step(Received{a.conn, protocol.Message{Kind: protocol.Request, Block: protocol.Block{Length: 1}}})
				a.acceptUploads()
			}
			sc.wait(time.Second / 2)
		}
		served := slices.DeleteFunc(slices.Clone(sc.s.peers), func(p *peer) bool { return !p.upload.Slot().Unchoked })
		if len(served) != c.served {
			t.Errorf("%+v: %d are served", c, len(served))
		}
	}
}

func TestAnIdleSeedOffersItsUplinkToAPeerThatNeedsIt(t *testing.T) {
	sc := newScenario(t, "turin", 2, 1, Defaults(), 0, 1)
	far := sc.hither("lagos")
	sc.step(Received{far.conn, protocol.Message{Kind: protocol.NeedSpare, On: true}})
	sc.wait(maxReview)
	if !slices.ContainsFunc(far.heard, func(m protocol.Message) bool { return m.Kind == protocol.OfferSpare && m.On }) {
		t.Errorf("it heard only %+v", far.heard)
	}
}

func TestOnlyAHostFarBehindItsMatesAsksForSpareCapacity(t *testing.T) {
	for _, matesHave := range []int{10, 400} {
		sc := newScenario(t, "turin", 400, 4, Defaults())
		sc.hither("turin", upTo(matesHave)...).serving(time.Second)
		far := sc.hither("lagos")
		sc.wait(2 * imports.SpareDelay)
		if asked := len(far.got(protocol.NeedSpare)) > 0; asked != (matesHave == 400) {
			t.Errorf("%d pieces behind, asked for spare capacity: %v", matesHave, asked)
		}
	}
}

func TestAFullHostKeepsItsLinksToGates(t *testing.T) {
	policy := Defaults()
	policy.MaxPeers = 2 * gates.PerSite
	sc := newScenario(t, "origin", 1, 1, policy, 0)
	var roster []protocol.Gate
	for conn := range protocol.Conn(4 * gates.PerSite) {
		roster = append(roster, protocol.Gate{Score: (&remote{conn: conn}).score()})
	}
	slices.SortFunc(roster, func(a, b protocol.Gate) int { return cmp.Compare(b.Score, a.Score) })
	roster = roster[:gates.PerSite]
	for range 4 * gates.PerSite {
		a := sc.hither("turin")
		sc.step(Received{a.conn, protocol.Message{Kind: protocol.Roster, Gates: roster}})
		sc.wait(minReview)
	}
	for _, a := range sc.remotes {
		if a.score() >= roster[gates.PerSite-1].Score && a.closed != "" {
			t.Errorf("gate %d was closed because %s", a.conn, a.closed)
		}
	}
}
