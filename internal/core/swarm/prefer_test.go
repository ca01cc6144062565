package swarm

import (
	"slices"
	"testing"
	"time"
)

func TestUrgentPiecesComeFirstThenHighThenLow(t *testing.T) {
	st := tell(t, "turin", 8, 1, Defaults())
	st.step(Preferred{Urgent: []int{6, 2}, High: setOf([]int{5}), Low: setOf([]int{0})})
	seed := st.stock("turin", upTo(8)...).serving(fast)
	st.finishWithin(time.Second)
	asked := seed.asked()
	st.expect("first", asked[:3], 6, 2, 5)
	st.expect("last", asked[7:], 0)
}

func TestARunFromAnOriginKeepsToPriorities(t *testing.T) {
	st := tell(t, "turin", 8, 1, Defaults())
	st.step(Preferred{Urgent: []int{7}, High: setOf([]int{3, 4})})
	web := st.origin("web", Origin{})
	st.wait(meetingQuiet)
	st.expect("first", web.asked()[:3], 7, 3, 4)
}

func TestAnUrgentPieceStillFollowsTheImportRule(t *testing.T) {
	st := tell(t, "turin", 2, 1, Defaults())
	st.step(Preferred{Urgent: []int{0, 1}})
	st.stock("turin", 0)
	st.hither("turin").say(Claim, 1)
	far := st.stock("paris", 0, 1).serving(fast)
	st.wait(lagAfter - time.Second)
	st.expect("imported", far.got(Request))
	st.finishWithin(5 * time.Second) // neither mate delivers
}

func TestALimitCanBeSetAndLifted(t *testing.T) {
	for _, kind := range []string{"seed", "origin"} {
		st := tell(t, "turin", 400, 1, Defaults())
		st.step(Limited{Down: 10 * BlockSize})
		var source *actor
		if kind == "seed" {
			source = st.stock("paris", upTo(400)...).serving(fast)
		} else {
			source = st.origin("web", Origin{})
			source.pace = fast
		}
		st.wait(10 * time.Second)
		if asked := len(source.asked()); asked < 90 || asked > 110 {
			t.Errorf("the %s was asked for %d blocks, want about 100", kind, asked)
		}
		st.step(Limited{})
		st.finishWithin(2 * time.Second)
	}
}

func TestSwarmsShareALimit(t *testing.T) {
	remaining := int64(3 * BlockSize)
	var stories []*story
	var seeds []*actor
	for range 2 {
		st := tell(t, "turin", 8, 1, Defaults())
		st.step(Credited{Down: Credit{Limited: true, Bytes: remaining}})
		stories, seeds = append(stories, st), append(seeds, st.stock("paris", upTo(8)...).serving(fast))
		st.wait(2 * starvedAfter)
		remaining -= st.s.TakeSpending().Down
		if stall := st.s.Status(st.now).Stall; stall != NotStalled {
			t.Errorf("a limit is reported as stall %d", stall)
		}
	}
	if asked := slices.Concat(seeds[0].asked(), seeds[1].asked()); len(asked) != 3 {
		t.Errorf("%d blocks were asked for on a budget of 3", len(asked))
	}
	stories[1].step(Credited{Down: Credit{Limited: true, Bytes: 8 * BlockSize}})
	stories[1].finishWithin(time.Second)
}

func TestSlackGrowsOnlyWhileASwarmIsAlone(t *testing.T) {
	st := tell(t, "turin", 1, 1, Defaults(), 0)
	for _, c := range []struct{ wait, want time.Duration }{{8 * time.Second, 2 * time.Second}, {5 * time.Minute, maxSlack}} {
		if st.wait(c.wait); st.s.Slack() != c.want {
			t.Errorf("after %v alone the slack is %v, want %v", st.now, st.s.Slack(), c.want)
		}
	}
	if st.stock("paris"); st.s.Slack() > 0 {
		t.Errorf("with a peer the slack is %v", st.s.Slack())
	}
}
