package daemon

import (
	"context"
	"log/slog"
	"slices"
	"sync"

	"hither/internal/agent"
	"hither/internal/daemon/model"
)

// A runner starts and stops the jobs' runs as the schedule decides, and takes in what they report.
// Whoever changes a job must then call reviewLocked, or reconcile if it needs to wait for the effect.
type runner struct {
	table  *table
	saver  *saver
	events *eventHub
	client *agent.Client
	log    *slog.Logger
	// peers and trackers are those of the daemon's configuration.
	peers, trackers []string
	// keeperOf returns the value through which a job's run opens its files and stores its records.
	keeperOf func(*job) agent.Keeper

	changed  changedJobs
	tasks    sync.WaitGroup // This counts the goroutines that must end before the last save.
	stopping bool           // The table's lock guards this.
}

func newRunner(t *table, s *saver, events *eventHub, client *agent.Client, cfg *Config) *runner {
	return &runner{
		table: t, saver: s, events: events, client: client, log: cfg.Log, peers: cfg.Peers, trackers: cfg.Trackers,
		changed: changedJobs{signal: make(chan struct{}, 1)},
	}
}

// reviewAll starts the stored jobs that are to run.
func (r *runner) reviewAll() {
	r.table.Lock()
	defer r.table.Unlock()
	for _, j := range r.table.list.jobs {
		r.reviewLocked(j)
	}
}

// stopAll stops every run, and waits for the runner's tasks. No run starts after it.
func (r *runner) stopAll() {
	r.table.Lock()
	r.stopping = true
	for _, j := range r.table.list.jobs {
		r.tasks.Go(func() { r.reconcile(j) })
	}
	r.table.Unlock()
	r.tasks.Wait()
}

// describe returns a job's line of the list, with the latest status of its run.
func (r *runner) describe(j *job) model.Torrent {
	r.table.Lock()
	defer r.table.Unlock()
	r.reviewLocked(j)
	return j.describe(r.table.list.position(j))
}

// reviewLocked takes in the status of a job's run, and decides again whether the job and those
// that it affects are to run. It does not wait until they have started or stopped.
func (r *runner) reviewLocked(j *job) {
	r.takeStatusLocked(j)
	affected := r.table.schedule.update(j)
	r.decideLocked(j)
	for _, other := range affected {
		r.decideLocked(other)
	}
}

// decideLocked gives a job its verdict, has a goroutine act on that, and reports a new state.
func (r *runner) decideLocked(j *job) {
	t := r.table
	j.verdict = t.schedule.verdict(j)
	if !j.reconciling && t.schedule.nextAction(j, r.stopping) != noAction {
		j.reconciling = r.goLocked(func() { r.reconcile(j) })
	}
	if state := j.state(); state != j.reported && j.phase == listed {
		t.totals.setState(j, state)
		if r.events.hasSubscribers() {
			r.events.publish(Event{Torrent: new(j.describe(t.list.position(j)))})
		}
	}
}

// goLocked runs a task in a goroutine that stopAll waits for. Once the daemon is stopping, it
// runs nothing and reports false.
func (r *runner) goLocked(task func()) (started bool) {
	if !r.stopping {
		r.tasks.Go(task)
	}
	return !r.stopping
}

// reconcile starts, stops or restarts a job's run, and returns once it matches the schedule.
func (r *runner) reconcile(j *job) {
	j.controlMu.Lock()
	defer j.controlMu.Unlock()
	t := r.table
	t.Lock()
	defer t.Unlock()
	j.reconciling = true
	for {
		r.reviewLocked(j)
		current := j.run
		switch t.schedule.nextAction(j, r.stopping) {
		case noAction:
			j.reconciling = false
			return
		case startRun:
			r.startLocked(j)
		case stopRun:
			t.Unlock()
			current.download.Torrent().Stop()
			t.Lock()
			r.endLocked(j, current)
		case setLimits:
			limits := t.schedule.limits(j)
			current.limits = limits
			t.Unlock()
			current.download.Torrent().Limit(limits.rates)
			current.download.Torrent().SetAllowance(limits.allowance)
			t.Lock()
		}
	}
}

func (r *runner) startLocked(j *job) {
	options := agent.Options{
		Dir: j.Dir, Only: j.Only, Priorities: j.selection.priorities, MoveAside: j.MoveAside, Seed: true,
		Trackers: j.Trackers, More: j.LaterSources, Peers: slices.Concat(j.Peers, r.peers),
		Automatic: j.Cached != nil, Public: j.isPublic(), Publish: j.Publish, Tags: j.Tags,
		Allowance: r.table.schedule.limits(j).allowance,
		Keeper:    r.keeperOf(j),
		Changed:   func() { r.changed.add(j) },
	}
	if j.Cached == nil { // The cache announces only to its own trackers.
		options.DefaultTrackers = slices.Concat(j.DefaultTrackers, r.trackers)
	}
	download, err := r.client.Start(j.name(), j.source, options)
	j.runErr = err
	if err != nil {
		return
	}
	started := &run{download: download, limits: runLimits{allowance: options.Allowance}}
	j.run = started
	r.tasks.Go(func() { r.follow(j, started) })
}

// follow stores a run's progress as soon as it is complete, and then waits for the run to end.
func (r *runner) follow(j *job, followed *run) {
	if followed.download.Wait(context.Background()) == nil {
		r.table.Lock()
		r.reviewLocked(j)
		j.checkpointDue = true
		r.table.Unlock()
		if err := r.saver.save(j); err != nil {
			r.log.Warn("cannot store a torrent's progress", "infohash", j.id, "cause", err)
		}
	}
	<-followed.download.Torrent().Done()
	r.table.Lock()
	defer r.table.Unlock()
	r.endLocked(j, followed)
}

// endLocked takes in the last status and the error of a run that is over. Several goroutines
// may see a run end, and only the first call for it does anything.
func (r *runner) endLocked(j *job, ended *run) {
	if j.run != ended {
		return
	}
	r.takeStatusLocked(j)
	if err := ended.download.Torrent().Err(); err != nil {
		if j.useUpRepair() {
			r.saveSoonLocked(j)
		}
		r.failLocked(j, err)
	}
	r.table.totals.activity.replace(&ended.status, &notRunning)
	j.run = nil
	r.reviewLocked(j)
}

// failLocked passes an error of its run to a job. The caller reviews the job afterwards.
func (r *runner) failLocked(j *job, err error) {
	if !j.takeError(err) {
		return
	}
	if j.Conflict != "" {
		r.saveSoonLocked(j)
	}
	if j.Cached == nil {
		r.log.Warn("a torrent has stopped", "name", j.name(), "cause", j.problem())
	}
}

func (r *runner) takeStatusLocked(j *job) {
	if j.run == nil {
		return
	}
	now := j.run.download.Torrent().QuickStatus()
	r.table.totals.activity.replace(&j.run.status, &now)
	moved, justChecked := j.takeStatus(&now)
	r.table.totals.addTraffic(moved, j.Cached != nil)
	if justChecked && j.useUpRepair() {
		r.saveSoonLocked(j)
	}
}

// saveSoonLocked stores a job without waiting for the saver's next round. If that fails, the
// next round tries again and logs the error.
func (r *runner) saveSoonLocked(j *job) {
	r.goLocked(func() { _ = r.saver.save(j) })
}

// changedJobs collects the jobs that need a review. It has a lock of its own, so that a run can
// report a change without waiting for the table.
type changedJobs struct {
	signal chan struct{} // This holds a value while there may be jobs to take.

	mu   sync.Mutex
	jobs []*job
}

func (c *changedJobs) add(jobs ...*job) {
	c.mu.Lock()
	c.jobs = append(c.jobs, jobs...)
	c.mu.Unlock()
	select {
	case c.signal <- struct{}{}:
	default:
	}
}

func (c *changedJobs) take() []*job {
	c.mu.Lock()
	defer c.mu.Unlock()
	jobs := c.jobs
	c.jobs = nil
	return jobs
}
