package daemon

import (
	"cmp"
	"maps"
	"slices"

	"hither/internal/core/cache"
	"hither/internal/core/queue"
	"hither/internal/engine"
)

// A schedule decides which jobs are to run, and with which limits. A change to one job affects
// few others, and the schedule names those, so that nobody has to look at all jobs.
//
// The user's jobs follow the rules of package queue. The cache's jobs take no slot and have no
// ratio limit, but they fetch only while none of the user's downloads does.
type schedule struct {
	line         queue.Line[*job] // These are the user's downloads that have a slot or wait for one.
	cached       map[*job]bool    // These are the cache's jobs.
	defaultRatio float64          // This limits the jobs that have no ratio limit of their own.
	cacheRate    int64            // This limits the download rate of a job of the cache that has no limit of its own.
}

func newSchedule(cacheRate int64) schedule {
	return schedule{cached: map[*job]bool{}, cacheRate: cacheRate}
}

func (s *schedule) add(j *job) {
	if j.Cached != nil {
		s.cached[j] = true
	}
}

// remove forgets a job. The caller must first have called update while the job was held, since
// that takes it out of the line.
func (s *schedule) remove(j *job) { delete(s.cached, j) }

// configure takes the daemon's settings, and returns those of all jobs whose verdict may change.
func (s *schedule) configure(maxDownloads int, ratio float64, all []*job) (affected []*job) {
	affected = s.line.SetSlots(maxDownloads)
	if ratio != s.defaultRatio {
		s.defaultRatio = ratio
		return all
	}
	return affected
}

// update takes in a change to a job, and returns the other jobs whose verdict may change with it.
func (s *schedule) update(j *job) (affected []*job) {
	wasDownloading := s.userIsDownloading()
	affected = s.line.Set(j, j.Order, j.Cached == nil && s.queueView(j).NeedsSlot())
	if s.userIsDownloading() != wasDownloading {
		affected = slices.AppendSeq(affected, maps.Keys(s.cached))
	}
	return affected
}

func (s *schedule) verdict(j *job) queue.Verdict {
	switch {
	case j.Cached == nil:
		return s.queueView(j).Verdict(s.line.HasSlot(j))
	case j.isHeld():
		return queue.Hold
	case j.Complete || (cache.Load{User: s.userIsDownloading()}).MayFetch():
		return queue.Run
	}
	return queue.Wait
}

// limits returns the limits that the job's run is to have.
func (s *schedule) limits(j *job) runLimits {
	l := runLimits{rates: engine.Limits{Up: j.UploadLimit, Down: j.DownloadLimit}}
	if j.Cached != nil {
		l.rates.Down = cmp.Or(j.DownloadLimit, s.cacheRate)
	} else if most := s.queueView(j).MaxUpload(); most > 0 {
		inEarlierRuns := j.Uploaded - j.status().Uploaded
		l.allowance = max(most-inEarlierRuns, 1) // An allowance of 0 would be no limit.
	}
	return l
}

// queueView describes a job of the user's as package queue needs it.
func (s *schedule) queueView(j *job) queue.Torrent {
	return queue.Torrent{
		Held: j.isHeld(), Complete: j.Complete, StalledFor: j.status().StalledFor,
		Size: j.selection.size, Uploaded: j.Uploaded, Ratio: *cmp.Or(j.RatioLimit, &s.defaultRatio),
	}
}

// userIsDownloading reports whether a download of the user's runs or waits, and has not stalled.
func (s *schedule) userIsDownloading() bool { return s.line.Len() > 0 }

// cacheLoad returns what the cache needs to know to decide whether it claims another content.
func (s *schedule) cacheLoad() cache.Load {
	load := cache.Load{User: s.userIsDownloading()}
	for j := range s.cached {
		load.Cache = load.Cache || !j.isHeld() && !j.Complete
	}
	return load
}

// An action is what the runner must do next so that a job's run matches the schedule.
type action uint8

const (
	noAction action = iota
	startRun
	stopRun
	setLimits
)

// nextAction compares a job's run with its verdict. While the daemon is stopping, no job is to run.
func (s *schedule) nextAction(j *job, stopping bool) action {
	shouldRun := j.verdict == queue.Run && !j.isHeld() && !stopping
	switch {
	case j.run == nil && shouldRun:
		return startRun
	case j.run == nil:
		return noAction
	case j.run.outdated || !shouldRun:
		return stopRun
	case j.run.limits != s.limits(j):
		return setLimits
	}
	return noAction
}
