package daemon

import (
	"errors"
	"slices"
	"testing"
	"time"

	"hither/internal/core/cache"
	"hither/internal/core/queue"
	"hither/internal/daemon/database"
)

// decide updates verdicts as the runner does, so only for the jobs that the schedule names.
func decide(s *schedule, jobs ...*job) {
	for _, j := range jobs {
		for _, affected := range append(s.update(j), j) {
			affected.verdict = s.verdict(affected)
		}
	}
}

func checkVerdicts(t *testing.T, when string, jobs []*job, want ...queue.Verdict) {
	t.Helper()
	var got []queue.Verdict
	for _, j := range jobs {
		got = append(got, j.verdict)
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s, the verdicts are %v, want %v", when, got, want)
	}
}

func TestASlotPassesToTheNextDownload(t *testing.T) {
	for name, leave := range map[string]func(*job){
		"is paused": func(j *job) { j.Paused = true },
		"fails":     func(j *job) { j.runErr = errDisk },
		"completes": func(j *job) { j.Complete = true },
		"stalls":    func(j *job) { j.run = new(run); j.run.status.StalledFor = queue.MaxStall },
		"leaves":    func(j *job) { j.phase = removing },
	} {
		s, jobs := newSchedule(0), []*job{torrentJob(1, "a"), torrentJob(2, "b"), torrentJob(3, "c")}
		s.configure(1, 0, jobs)
		decide(&s, jobs...)
		checkVerdicts(t, "with one slot", jobs, queue.Run, queue.Wait, queue.Wait)
		leave(jobs[0])
		decide(&s, jobs[0])
		checkVerdicts(t, "once the first "+name, jobs[1:], queue.Run, queue.Wait)
	}
}

func TestASeedStopsAtItsRatioAndGoesOnIfThatIsRaised(t *testing.T) {
	s, usual, own := newSchedule(0), torrentJob(1, "a"), torrentJob(2, "b")
	jobs := []*job{usual, own}
	own.RatioLimit = new(0.0)
	for _, j := range jobs {
		j.Complete, j.Uploaded = true, 150
	}
	decide(&s, s.configure(0, 1.5, jobs)...)
	checkVerdicts(t, "at the daemon's ratio", jobs, queue.Finish, queue.Run)
	decide(&s, s.configure(0, 2, jobs)...)
	checkVerdicts(t, "after that is raised", jobs, queue.Run, queue.Run)

	usual.run = new(run)
	usual.run.status.Uploaded = 30 // The other 120 bytes are from earlier runs.
	if got := s.limits(usual).allowance; got != 80 || s.limits(own).allowance != 0 {
		t.Errorf("the run may upload %d bytes, want 80", got)
	}
}

func TestTheCacheFetchesOnlyWhileTheUserDoesNot(t *testing.T) {
	s, user, fetching, whole := newSchedule(500), torrentJob(1, "a"), torrentJob(2, "b"), torrentJob(3, "c")
	cached := []*job{fetching, whole}
	for _, j := range cached {
		j.Cached = &database.CacheMark{}
		s.add(j)
	}
	whole.Complete, whole.Uploaded = true, 1e6
	s.configure(1, 1, nil)
	decide(&s, cached...)
	checkVerdicts(t, "with no download of the user's", cached, queue.Run, queue.Run)
	if l := s.limits(fetching); l.rates.Down != 500 || l.allowance != 0 || s.cacheLoad().MayClaim() {
		t.Errorf("the cache's fetch has the limits %+v, and the load is %+v", l, s.cacheLoad())
	}
	decide(&s, user)
	checkVerdicts(t, "while the user downloads", append(cached, user), queue.Wait, queue.Run, queue.Run)
	user.Complete = true
	decide(&s, user)
	checkVerdicts(t, "once the user is done", cached, queue.Run, queue.Run)
	fetching.Complete = true
	if !s.cacheLoad().MayClaim() {
		t.Error("an idle cache may not claim")
	}
}

func TestWhatTheRunnerMustDoNext(t *testing.T) {
	for name, c := range map[string]struct {
		change   func(*job)
		stopping bool
		want     action
	}{
		"it runs as it should":     {func(*job) {}, false, noAction},
		"it has no run":            {func(j *job) { j.run = nil }, false, startRun},
		"it waits":                 {func(j *job) { j.run, j.verdict = nil, queue.Wait }, false, noAction},
		"it was just paused":       {func(j *job) { j.Paused = true }, false, stopRun},
		"its run is outdated":      {(*job).requestRestart, false, stopRun},
		"its limit has changed":    {func(j *job) { j.UploadLimit = 5 }, false, setLimits},
		"the daemon stops":         {func(*job) {}, true, stopRun},
		"the daemon stops, no run": {func(j *job) { j.run = nil }, true, noAction},
	} {
		s, j := newSchedule(0), runningJob()
		c.change(j)
		if got := s.nextAction(j, c.stopping); got != c.want {
			t.Errorf("%s: the action is %d, want %d", name, got, c.want)
		}
	}
}

func TestWhyTheCacheDropsAJob(t *testing.T) {
	began := time.Unix(1e9, 0)
	for name, c := range map[string]struct {
		size    int64
		age     time.Duration
		allowed bool
		runErr  error
		want    error
	}{
		"it is fine":             {100, time.Hour, true, nil, nil},
		"it awaits its metadata": {0, time.Second, true, nil, nil},
		"its metadata is late":   {0, time.Hour, true, nil, errNoSource},
		"it has left the list":   {100, 0, false, nil, errNotAllowed},
		"it has failed":          {0, 0, true, errPrivate, errPrivate},
	} {
		j := torrentJob(1, "a")
		j.Added, j.Cached, j.runErr = began, &database.CacheMark{Size: c.size}, c.runErr
		if got := reasonToDrop(j, cache.New(cache.Defaults(), 1000), c.allowed, began.Add(c.age)); !errors.Is(got, c.want) {
			t.Errorf("%s: the reason is %v, want %v", name, got, c.want)
		}
	}
}
