package swarm

import (
	"slices"
	"testing"
	"time"

	"hither/internal/core/swarm/imports"
	"hither/internal/core/swarm/protocol"
	"hither/internal/core/swarm/rate"
	"hither/internal/core/swarm/requests"
)

func TestUrgentPiecesComeFirstThenHighThenLow(t *testing.T) {
	sc := newScenario(t, "turin", 8, 1, Defaults())
	sc.step(Preferred{Urgent: []int{6, 2}, High: setOf([]int{5}), Low: setOf([]int{0})})
	seed := sc.stock("turin", upTo(8)...).serving(fast)
	sc.finishWithin(time.Second)
	asked := seed.asked()
	sc.expect("first", asked[:3], 6, 2, 5)
	sc.expect("last", asked[7:], 0)
}

func TestARunFromAnOriginKeepsToPriorities(t *testing.T) {
	sc := newScenario(t, "turin", 8, 1, Defaults())
	sc.step(Preferred{Urgent: []int{7}, High: setOf([]int{3, 4})})
	web := sc.origin("web", Origin{})
	sc.wait(imports.MateQuiet)
	sc.expect("first", web.asked()[:3], 7, 3, 4)
}

func TestAnUrgentPieceStillFollowsTheImportRule(t *testing.T) {
	sc := newScenario(t, "turin", 2, 1, Defaults())
	sc.step(Preferred{Urgent: []int{0, 1}})
	sc.stock("turin", 0)
	sc.hither("turin").say(protocol.Claim, 1)
	far := sc.stock("paris", 0, 1).serving(fast)
	sc.wait(imports.LagAfter - time.Second)
	sc.expect("imported", far.got(protocol.Request))
	sc.finishWithin(5 * time.Second) // Neither mate delivers.
}

func TestALimitCanBeSetAndLifted(t *testing.T) {
	for _, kind := range []string{"seed", "origin"} {
		sc := newScenario(t, "turin", 400, 1, Defaults())
		sc.step(LimitsChanged{Down: 10 * protocol.BlockSize})
		var holder *remote
		if kind == "seed" {
			holder = sc.stock("paris", upTo(400)...).serving(fast)
		} else {
			holder = sc.origin("web", Origin{})
			holder.pace = fast
		}
		sc.wait(10 * time.Second)
		if asked := len(holder.asked()); asked < 90 || asked > 110 {
			t.Errorf("the %s was asked for %d blocks, want about 100", kind, asked)
		}
		sc.step(LimitsChanged{})
		sc.finishWithin(2 * time.Second)
	}
}

func TestSwarmsShareALimit(t *testing.T) {
	remaining := int64(3 * protocol.BlockSize)
	var scenarios []*scenario
	var seeds []*remote
	for range 2 {
		sc := newScenario(t, "turin", 8, 1, Defaults())
		sc.step(CreditChanged{Down: rate.Credit{Limited: true, Bytes: remaining}})
		scenarios, seeds = append(scenarios, sc), append(seeds, sc.stock("paris", upTo(8)...).serving(fast))
		sc.wait(2 * requests.StarvedAfter)
		remaining -= sc.s.TakeSpending().Down
		if stall := sc.s.Status(sc.now).Stall; stall != NotStalled {
			t.Errorf("a limit is reported as stall %d", stall)
		}
	}
	if asked := slices.Concat(seeds[0].asked(), seeds[1].asked()); len(asked) != 3 {
		t.Errorf("%d blocks were asked for on a budget of 3", len(asked))
	}
	scenarios[1].step(CreditChanged{Down: rate.Credit{Limited: true, Bytes: 8 * protocol.BlockSize}})
	scenarios[1].finishWithin(time.Second)
}

func TestSlackGrowsOnlyWhileASwarmIsAlone(t *testing.T) {
	sc := newScenario(t, "turin", 1, 1, Defaults(), 0)
	for _, c := range []struct{ wait, want time.Duration }{{8 * time.Second, 2 * time.Second}, {5 * time.Minute, maxTickDelay}} {
		sc.wait(c.wait)
		if sc.s.TickSlack() != c.want {
			t.Errorf("after %v alone the slack is %v, want %v", sc.now, sc.s.TickSlack(), c.want)
		}
	}
	sc.stock("paris")
	if sc.s.TickSlack() > 0 {
		t.Errorf("with a peer the slack is %v", sc.s.TickSlack())
	}
}
