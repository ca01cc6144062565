package daemon

import (
	"context"
	"sync/atomic"
	"time"

	"hither/internal/daemon/model"
)

const (
	// sampleEvery is how often the rates and the summary in the event stream are updated.
	sampleEvery = time.Second
	// stuckAfter is how late a sample must be to show that the daemon is stuck, and not just busy.
	stuckAfter = 15 * time.Second
	// maxFilesForEarlyCheckpoint limits the torrents that make a checkpoint whenever a file is
	// finished. A checkpoint writes the whole record, so a larger torrent waits for the saver's round.
	maxFilesForEarlyCheckpoint = 5000
)

// A sampler has each job reviewed when its run reports a change, and every running job once a second.
type sampler struct {
	table   *table
	runner  *runner
	events  *eventHub
	pulls   *pullMonitor
	summary func() model.Summary

	lastSample atomic.Pointer[time.Time]
}

func newSampler(t *table, r *runner, events *eventHub, pulls *pullMonitor, summary func() model.Summary) *sampler {
	s := &sampler{table: t, runner: r, events: events, pulls: pulls, summary: summary}
	s.lastSample.Store(new(time.Now()))
	return s
}

func (s *sampler) isStuck() bool { return time.Since(*s.lastSample.Load()) > stuckAfter }

func (s *sampler) run(ctx context.Context) {
	s.lastSample.Store(new(time.Now())) // The daemon may have taken long to start its jobs.
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.runner.changed.signal:
			s.table.Lock()
			for _, j := range s.runner.changed.take() {
				s.runner.reviewLocked(j)
			}
			s.table.Unlock()
		case now := <-ticker.C:
			s.sample(now)
		}
	}
}

func (s *sampler) sample(now time.Time) {
	t := s.table
	t.Lock()
	for _, j := range t.list.jobs {
		if j.run != nil {
			s.checkpointFinishedFilesLocked(j)
			s.runner.reviewLocked(j)
		}
	}
	t.totals.updateRates(now.Sub(*s.lastSample.Load()))
	t.Unlock()
	s.samplePulls(now)
	s.lastSample.Store(&now)
	if s.events.hasSubscribers() {
		s.events.publish(Event{Summary: new(s.summary())})
	}
}

// samplePulls has the totals of the pulls stored, and publishes the pulls whose states have changed.
func (s *sampler) samplePulls(now time.Time) {
	report := s.pulls.observe(now)
	s.table.Lock()
	s.table.totals.setPulls(report.totals)
	s.table.Unlock()
	for _, p := range s.pulls.changed(report.list) {
		s.events.publish(Event{Pull: &p})
	}
}

// checkpointFinishedFilesLocked requests a checkpoint once more of a run's files have taken their
// final names. If the daemon is killed, only the record shows that those files are the torrent's.
func (s *sampler) checkpointFinishedFilesLocked(j *job) {
	files := j.run.files()
	if files == nil || j.run.status.Complete || len(j.claimed.paths) > maxFilesForEarlyCheckpoint {
		return
	}
	if unfinished := files.CountNotWhole(); unfinished != j.run.unfinished {
		j.run.unfinished, j.checkpointDue = unfinished, true
		s.runner.saveSoonLocked(j)
	}
}
