package daemon

import (
	"cmp"

	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

// This file has the rules for pausing, resuming, repairing and limiting a torrent.

func pauses(c model.Change) bool { return c.Paused != nil && *c.Paused }

func resumes(c model.Change) bool { return c.Repair || c.Paused != nil && !*c.Paused }

// checkChange returns why a job refuses a change, or nil. A job that has lost a conflict can be
// resumed only once the conflict is over.
func checkChange(j *job, c model.Change, all *claims) error {
	if j.loadErr != nil {
		return conflict(j.loadErr)
	}
	if resumes(c) && j.Conflict != "" {
		if err := all.conflict(j); err != nil {
			return conflict(err)
		}
	}
	if c.Repair && pauses(c) {
		return invalidf("a repair resumes the torrent, so it cannot also be paused")
	}
	return nil
}

// repairAllowedBy returns which lost files a change that resumes a job allows it to fetch again.
// If the user has been shown that files are lost, a plain resume asks for those that the torrent
// made. Only an explicit repair also replaces the files that were there before it.
func repairAllowedBy(c model.Change, j *job) store.Repair {
	switch {
	case c.Repair:
		return store.RepairAll
	case j.loss() != nil && j.state() == model.Failed:
		return store.RepairMade
	}
	return store.RepairNothing
}

// changeEdit returns the edit for a change, apart from its position and its publication.
func changeEdit(j *job, c model.Change) edit {
	repair := repairAllowedBy(c, j)
	return edit{
		entry: func(e *database.Entry) {
			if resumes(c) {
				e.Paused, e.Conflict, e.Repair = false, "", max(e.Repair, repair)
			} else if pauses(c) {
				e.Paused = true
			}
			if c.Repair { // Even a job that has reached its ratio must run again, to check its files.
				e.Complete = false
			}
			e.UploadLimit = *cmp.Or(c.UploadLimit, &e.UploadLimit)
			e.DownloadLimit = *cmp.Or(c.DownloadLimit, &e.DownloadLimit)
			e.RatioLimit = cmp.Or(c.RatioLimit, e.RatioLimit)
			if e.RatioLimit != nil && *e.RatioLimit < 0 { // The daemon's ratio limit applies again.
				e.RatioLimit = nil
			}
		},
		then: func() {
			if resumes(c) {
				j.runErr = nil
			}
			if c.Repair { // A run checks its files only as it starts.
				j.requestRestart()
			}
		},
	}
}
