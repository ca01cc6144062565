package daemon

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"hither/internal/agent/pulls"
	"hither/internal/content"
	"hither/internal/core/place"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
)

var zoneA = place.Place{Network: "aws", Area: "eu-west-1", PoP: "a"}

func TestAStallIsTimedOverAllAttempts(t *testing.T) {
	start := time.Unix(1e9, 0)
	waiting := pulls.Pull{ID: content.ID{1}, State: pulls.Pulling, Began: start}
	stalled, slow, failed, complete := waiting, waiting, waiting, waiting
	stalled.StalledFor, stalled.Stall = 5*time.Second, "the origin sends nothing"
	slow.Rate, failed.State, complete.State = 1, pulls.Failed, pulls.Complete
	justComplete, other := complete, slow
	justComplete.Took, other.ID = 500*time.Second, content.ID{2}

	var status pulls.Status
	m := &pullMonitor{status: func() pulls.Status { return status }}
	for _, step := range []struct {
		what    string
		second  int
		pulls   []pulls.Pull
		stalled float64
	}{
		{"a new pull", 1, []pulls.Pull{waiting}, 0},
		{"a slow one", 50, []pulls.Pull{slow}, 0},
		{"it stalls", 105, []pulls.Pull{stalled, complete}, 5},
		{"a direct read takes over, while another blob arrives", 115, []pulls.Pull{waiting, other, failed}, 15},
		{"the client has given up", 145, []pulls.Pull{failed}, 0},
		{"it is back", 170, []pulls.Pull{stalled, failed}, 70},
		{"a byte arrives", 171, []pulls.Pull{slow, failed}, 0},
		{"it stalls anew", 200, []pulls.Pull{stalled}, 5},
		{"a client comes much later", 400, []pulls.Pull{waiting, failed}, 0},
		{"that one stalls", 495, []pulls.Pull{stalled}, 5},
		{"the rest came between two samples, and another range is asked for", 501, []pulls.Pull{waiting, justComplete}, 0},
	} {
		status.Pulls = step.pulls
		s := m.observe(start.Add(time.Duration(step.second)*time.Second)).summary(zoneA, defaultSettings())
		if s.StalledSeconds != step.stalled || (s.Stalled == 1) != (step.stalled > 0) {
			t.Errorf("%s: %d pulls are stalled, for %v s, want %v s", step.what, s.Stalled, s.StalledSeconds, step.stalled)
		}
	}
}

func TestPullsUnderWayComeFirstAndEachChangeIsAnnouncedOnce(t *testing.T) {
	status := pulls.Status{Pulls: []pulls.Pull{{ID: content.ID{1}, Name: "done", State: pulls.Complete}, {Name: "running", State: pulls.Pulling}}}
	m := &pullMonitor{status: func() pulls.Status { return status }}
	expect := func(want ...string) {
		t.Helper()
		var got []string
		for _, p := range m.changed(m.observe(time.Now()).list) {
			got = append(got, p.Name)
		}
		if !slices.Equal(got, want) {
			t.Errorf("announced %q, want %q", got, want)
		}
	}
	expect("running", "done")
	expect()
	status.Pulls[1].State = pulls.Failed
	expect("running")
}

func TestPullsArePricedOverAllRuns(t *testing.T) {
	var run pulls.Status
	run.Fetched.Members[place.PoP], run.Fetched.Members[place.Area], run.Fetched.Origin, run.Served = 10e9, 4e9, 1e9, 15e9
	m := &pullMonitor{status: func() pulls.Status { return run }, before: database.PullTotals{Origin: 1e9, Served: 5e9}}
	for settings, want := range map[string][2]float64{
		`{}`:                                 {0, 0},
		`{"price":2}`:                        {12, 40},
		`{"price":2,"border":"area"}`:        {4, 40},
		`{"price":2,"prices":{"origin":0}}`:  {8, 0},
		`{"prices":{"area":1,"origin":9}}`:   {22, 180},
		`{"prices":{"world":9,"origin":-1}}`: {0, 0},
	} {
		s := m.observe(time.Now()).summary(zoneA, overlay(defaultSettings(), settingsFrom(t, settings)))
		if got := [2]float64{s.Cost, s.DirectCost}; got != want {
			t.Errorf("with %s the costs with and without the fleet are %v, want %v", settings, got, want)
		}
		if !maps.Equal(s.BytesBySource, model.BySource{"pop": 10e9, "area": 4e9, "origin": 2e9}) {
			t.Errorf("the bytes are %v", s.BytesBySource)
		}
	}
}

func TestMembersAreCountedAtABoundedNumberOfSites(t *testing.T) {
	f := model.Fleet{On: true}
	for i := range 1000 {
		f.Members = append(f.Members, model.Member{Site: fmt.Sprintf("far/%d", i/2), Tier: []string{"world", "network"}[i/500]})
	}
	f.Members = append(f.Members, model.Member{Site: "own", Tier: "pop"})
	s := countMembers(f)
	rest := []model.MemberSite{{Site: "*", Tier: "network", Members: 500 - 2*(maxSites-1)}, {Site: "*", Tier: "world", Members: 500}}
	if s.Members != 1001 || s.Sites[0].Site != "own" || s.Sites[1].Members != 2 || !slices.Equal(s.Sites[maxSites:], rest) {
		t.Errorf("the members are counted as %+v", s)
	}
	if countMembers(model.Fleet{}) != nil {
		t.Error("a daemon with no key has a fleet")
	}
}
