package swarm

import (
	"testing"

	"hither/internal/core/swarm/neighbour"
	"hither/internal/core/swarm/protocol"
)

func TestADialThatWasUnderWayIsForgottenToo(t *testing.T) {
	for _, namedAgain := range []bool{false, true} {
		sc := newScenario(t, "turin", 1, 1, Defaults())
		a := new(remote)
		sc.remotes = []*remote{a}
		sc.step(Forget{})
		if namedAgain {
			sc.step(Found{[]neighbour.Candidate{{Addr: a.addr()}}})
		}
		sc.step(Connected{Addr: a.addr(), ID: protocol.ID{1}, Outgoing: true})
		if a.closed == protocol.Forgotten == namedAgain {
			t.Errorf("named again: %v; closed: %q", namedAgain, a.closed)
		}
	}
}

func TestV2HasRejectsWithoutTheFastExtension(t *testing.T) {
	for _, v2 := range []bool{false, true} {
		sc := newScenario(t, "turin", 1, 1, Defaults())
		a := &remote{scenario: sc}
		sc.remotes = []*remote{a}
		sc.step(Connected{Addr: a.addr(), ID: a.id(), V2: v2})
		a.say(protocol.Request, 0).say(protocol.Reject, 0)
		if refused := len(a.got(protocol.Reject)) == 1; refused != v2 || a.closed == protocol.BadMessage == v2 {
			t.Errorf("v2: %v; refused: %v; closed: %q", v2, refused, a.closed)
		}
	}
}
