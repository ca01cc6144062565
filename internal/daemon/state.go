package daemon

import (
	"cmp"
	"errors"

	"hither/internal/core/queue"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/engine"
	"hither/internal/store"
)

// This file has the rules for a job's state: what users see, and what a run's progress and
// errors do to the job.

func (j *job) selectsNothing() bool { return j.source.Info != nil && j.selection.files == 0 }

func (j *job) hasFailed() bool { return j.loadErr != nil || j.runErr != nil || j.Conflict != "" }

// isHeld reports whether the job must not run, whatever its place in the queue.
func (j *job) isHeld() bool {
	return j.Paused || j.cacheOff || j.hasFailed() || j.selectsNothing() || j.phase != listed
}

// loss returns what has happened to the job's files, if that is why it has stopped.
func (j *job) loss() *store.LossError {
	loss, _ := errors.AsType[*store.LossError](j.runErr)
	return loss
}

// state returns what the user sees the job doing. A paused job shows as paused even if it has
// lost files, but any other failure outranks the pause.
func (j *job) state() model.State {
	switch loss := j.loss(); {
	case loss != nil && loss.Loss == store.Unmounted && !j.Paused:
		return model.Missing
	case j.hasFailed() && (loss == nil || !j.Paused):
		return model.Failed
	case j.Paused || j.cacheOff:
		return model.Paused
	case j.selectsNothing():
		return model.Idle
	case j.verdict == queue.Finish:
		return model.Finished
	case j.run == nil:
		return model.Queued
	case j.source.Info == nil:
		return model.Metadata
	case !j.run.status.Loaded || j.run.outdated:
		return model.Checking
	case j.Complete:
		return model.Seeding
	}
	return model.Downloading
}

// problem says why the job has stopped and what the user can do about it. For a job that runs,
// it says which lost files the run skips. It is empty if nothing is wrong.
func (j *job) problem() string {
	switch loss := j.loss(); {
	case j.Conflict != "":
		return j.Conflict
	case loss != nil && loss.Loss == store.Unmounted:
		return loss.Cause() + "; the torrent goes on by itself when that is back, and hither resume --repair fetches it onto the disk that is there now"
	case loss != nil && loss.Needs == store.RepairAll:
		return loss.Cause() + "; what was there before the torrent is only read, so put it back, skip it, or have it fetched with hither resume --repair"
	case loss != nil:
		return loss.Cause() + "; put it back, skip it, or resume the torrent to fetch it again"
	case j.hasFailed():
		return cmp.Or(j.loadErr, j.runErr).Error()
	}
	if loss := j.run.deferredLoss(); loss != nil {
		return loss.Cause() + "; the other files are fetched meanwhile"
	}
	return ""
}

// takeStatus updates a running job from the latest status of its run. It returns the traffic
// since the status before, and whether the run has just finished checking its files.
func (j *job) takeStatus(now *engine.Status) (moved database.Traffic, justChecked bool) {
	was := &j.run.status
	moved.Uploaded = now.Uploaded - was.Uploaded
	for tier := range moved.ByTier {
		moved.ByTier[tier] = now.ByTier[tier] - was.ByTier[tier]
	}
	if moved != (database.Traffic{}) {
		j.AddTraffic(moved)
		j.unsaved.Entry = true
		j.checkpointDue = j.checkpointDue || now.ByTier != was.ByTier
	}
	if now.Complete && j.run.deferredLoss() != nil {
		j.requestRestart() // The other files are done, so the next run can fail for the lost ones.
	}
	// An outdated run reports progress towards a selection that is no longer the job's.
	if now.Loaded && !j.run.outdated {
		missing := now.Missing() + now.Pending
		if j.Wanted != now.Wanted || j.Missing != missing || j.Complete != now.Complete {
			j.Wanted, j.Missing, j.Complete = now.Wanted, missing, now.Complete
			j.unsaved.Entry = true
		}
		justChecked = !was.Loaded
	}
	*was = *now
	return moved, justChecked
}

// takeError handles an error of the job's run, and reports whether it stops the job. The loss
// of a file does not, if the file is not selected or if other files are still to be fetched. The
// job then only needs a new run, which does without that file.
func (j *job) takeError(err error) (stopped bool) {
	loss, isLoss := errors.AsType[*store.LossError](err)
	if s := j.status(); isLoss && loss.Loss != store.Unmounted && s.Loaded && (loss.Skipped || !s.Complete) {
		j.requestRestart()
		return false
	}
	if refusal, ok := errors.AsType[*store.ConflictError](err); ok {
		j.loseConflict(refusal)
	} else {
		j.runErr = err
	}
	return true
}

// loseConflict stops a job whose content differs from that of a torrent which has one of its
// paths already. The files that the job has seen but not checked are then not its own.
func (j *job) loseConflict(refusal error) {
	j.Conflict, j.record = refusal.Error(), j.record.WithoutUnchecked()
	j.unsaved.Entry, j.unsaved.Record = true, true
}

// useUpRepair withdraws the user's permission to repair, and reports whether there was one. The
// permission is for one check only. After that check, the record says which files are being replaced.
func (j *job) useUpRepair() (hadOne bool) {
	if j.Repair == store.RepairNothing {
		return false
	}
	j.Repair, j.unsaved.Entry = store.RepairNothing, true
	return true
}
