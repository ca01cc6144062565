package daemon

import (
	"context"
	"errors"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

const (
	monitorEvery = time.Second
	// lookupsPerRound bounds the files that are looked up in a round, for all torrents together,
	// so that many idle torrents do not keep the disk busy.
	lookupsPerRound = 250
	// minLookups is the least share of a round's lookups that a visit to one torrent gets.
	minLookups = 16
)

// A diskMonitor visits the jobs in turn, and looks up some of their files. It finds the seeds
// whose files have gone or changed while nobody reads them, and it retries the failed jobs whose
// disk or files have come back.
type diskMonitor struct {
	table  *table
	runner *runner
	disk   checkSlots

	turn int // This counts the visits, and so says which job is next.
}

// lookupsPerJob shares a round's lookups among the jobs that may need some.
func lookupsPerJob(states map[model.State]int) int {
	monitored := states[model.Seeding] + states[model.Missing] + states[model.Failed]
	return max(lookupsPerRound/max(monitored, 1), minLookups)
}

// needsMonitoring reports whether the job seeds, and none of its files is being hashed again.
func (j *job) needsMonitoring() bool {
	return j.run != nil && j.run.status.Complete && !j.run.rechecking
}

func (m *diskMonitor) run(ctx context.Context) {
	for sleep.For(ctx, monitorEvery) {
		m.table.Lock()
		jobs, perJob := len(m.table.list.jobs), lookupsPerJob(m.table.totals.states)
		m.table.Unlock()
		for visited, left := 0, lookupsPerRound; visited < jobs && left > 0 && ctx.Err() == nil; visited++ {
			left -= m.visitNext(ctx, perJob)
		}
	}
}

// visitNext looks up at most maxLookups files of the next job, and returns how many it looked up.
func (m *diskMonitor) visitNext(ctx context.Context, maxLookups int) (lookups int) {
	t := m.table
	m.turn++
	t.Lock()
	if len(t.list.jobs) == 0 {
		t.Unlock()
		return 0
	}
	j := t.list.jobs[m.turn%len(t.list.jobs)]
	current, loss, seeding := j.run, j.loss(), j.needsMonitoring()
	t.Unlock()
	switch {
	case loss != nil:
		if loss.MayBeOver() {
			m.retry(j, loss)
		}
		return 1
	case seeding:
		lookups, suspects := current.files().Suspects(maxLookups)
		if len(suspects) > 0 {
			m.startRecheck(ctx, j, current, suspects)
		}
		return lookups
	}
	return 0
}

// retry lets a job run again, unless it has failed for another reason since the loss.
func (m *diskMonitor) retry(j *job, loss *store.LossError) {
	m.table.Lock()
	defer m.table.Unlock()
	if j.loss() == loss {
		j.runErr = nil
		m.runner.reviewLocked(j)
	}
}

// startRecheck has a goroutine hash the suspects, which are the files of a run that seem to have
// changed. If one really has, the job handles that as an error of its run.
func (m *diskMonitor) startRecheck(ctx context.Context, j *job, r *run, suspects []int) {
	m.table.Lock()
	defer m.table.Unlock()
	r.rechecking = m.runner.goLocked(func() {
		err := m.recheck(ctx, r, suspects)
		m.table.Lock()
		defer m.table.Unlock()
		r.rechecking = false
		if j.run != r {
			return
		}
		// Any other error, such as a lack of descriptors, says nothing about the files.
		if _, lost := errors.AsType[*store.LossError](err); lost {
			m.runner.failLocked(j, err)
			m.runner.reviewLocked(j)
		}
		j.checkpointDue = true
	})
}

// recheck stops early if the run ends.
func (m *diskMonitor) recheck(ctx context.Context, r *run, suspects []int) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-r.download.Torrent().Done():
			cancel()
		case <-ctx.Done():
		}
	}()
	if err := r.files().WaitUntilQuiet(ctx, suspects); err != nil {
		return err
	}
	release, err := m.disk.acquire(ctx)
	if err != nil {
		return err
	}
	defer release()
	return r.files().Recheck(ctx, suspects)
}
