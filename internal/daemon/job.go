package daemon

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"hither/internal/agent"
	"hither/internal/core/queue"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A job is one torrent of the list, whether or not it runs. Its methods do no I/O and take none
// of the daemon's locks, and the caller has the table locked.
type job struct {
	id metainfo.Hash

	// A goroutine takes these locks in this order, and the table's lock last.
	controlMu  sync.Mutex // This is held while the job is added, started or stopped, and while its priorities change.
	metadataMu sync.Mutex // This is held while a magnet link takes in its metadata.
	saveMu     sync.Mutex // This is held from encoding a write until its commit, so that writes stay in order.

	// The table's lock guards the rest. The slices of the entry are replaced and never changed,
	// because runs and pending writes share them.
	database.Entry
	source agent.Source
	phase  phase

	// These are set once the metadata is known.
	selection selection
	record    *store.Record // This says which pieces and files were on the disk at the last checkpoint.
	claimed   claimKeys
	catalog   *catalog // This is nil until someone asks about the job's files.

	loadErr  error // The stored torrent cannot be read, so the job can only be removed.
	runErr   error // This ended the last run, and stops the job until it is cleared.
	cacheOff bool  // The job is the cache's, and the daemon runs without the cache.

	unsaved       database.Parts // These parts have changed since they were stored.
	checkpointDue bool           // The run has changed the disk since it last made a record.

	verdict     queue.Verdict // This is what the schedule last decided for the job.
	reconciling bool          // A goroutine is starting or stopping the run, or is about to.
	reported    model.State   // This is the state in the totals and the last event. It is empty unless the job is listed.
	run         *run          // This is nil unless the job runs.
}

// A phase is how far a job has come on its way into or out of the list.
type phase uint8

const (
	adding   phase = iota // Its ID is reserved, but it is not stored yet.
	listed                // It is stored. Only in this phase may it run.
	removing              // It accepts no change. If the removal fails, it is listed again.
)

// A run is one download of package agent, from its start to its end.
type run struct {
	download *agent.Download
	status   engine.Status // This is the status that the job has last taken in.
	limits   runLimits     // These are the limits that the download was last given.
	// outdated says that the job has changed in a way that the download cannot follow, so the
	// run must be stopped and started again.
	outdated   bool
	unfinished int  // This many files lacked their final names when the sampler last requested a checkpoint.
	rechecking bool // The disk monitor is hashing some of the run's files.
}

// runLimits are the options that a download can be given without a restart.
type runLimits struct {
	rates     engine.Limits
	allowance int64 // The run may upload this many bytes in all. If it is 0, there is no limit.
}

// files returns the run's files on the disk. It returns nil until they have been checked, and
// for a nil run.
func (r *run) files() *store.Files {
	if r == nil || r.download == nil {
		return nil
	}
	return r.download.Files()
}

// deferredLoss returns the loss of some selected files that the run skips for now, so that the
// others can finish. It returns nil if there is none.
func (r *run) deferredLoss() *store.LossError {
	if files := r.files(); files != nil {
		return files.DeferredLoss()
	}
	return nil
}

// jobFromStored returns the job for a stored torrent. One that cannot be read is listed as
// failed, and its stored values are left as they are.
func jobFromStored(t *database.Torrent) *job {
	j := &job{id: t.ID, Entry: t.Entry, source: t.Source, phase: listed, record: t.Record, unsaved: t.Unsaved}
	if t.Err != nil {
		j.loadErr = fmt.Errorf("its stored state cannot be read; remove it, and add it again: %w", t.Err)
	} else if t.Source.Info != nil {
		j.selection = newSelection(t.Source.Info, t.Priorities)
	}
	return j
}

// setMetadata gives a job its metadata and its first priorities.
func (j *job) setMetadata(info *metainfo.Info, ps agent.Priorities) {
	j.source.Info, j.selection = info, newSelection(info, ps)
	j.unsaved.Priorities = true
	j.HasMetadata, j.Only = j.Link != "", nil
	j.Wanted, j.Missing = j.selection.size, j.selection.size
}

func (j *job) name() string {
	if j.source.Info != nil {
		return j.source.Info.Name
	}
	return cmp.Or(j.source.Magnet.Name, j.id.String())
}

// mayBePublic reports false only if the torrent is known to be private.
func (j *job) mayBePublic() bool { return j.source.Info == nil || !j.source.Info.Private }

// isKnownAs reports whether a link means the job's torrent, by either hash of a hybrid.
func (j *job) isKnownAs(link metainfo.Magnet) bool {
	ids := j.source.Magnet.IDs()
	if j.source.Info != nil {
		ids = j.source.Info.IDs()
	}
	return slices.ContainsFunc(link.IDs(), func(h metainfo.Hash) bool { return slices.Contains(ids, h) })
}

// notRunning is the status of every job that has no run. Nothing writes to it.
var notRunning engine.Status

func (j *job) status() *engine.Status {
	if j.run == nil {
		return &notRunning
	}
	return &j.run.status
}

// requestRestart makes the runner restart the job's run, if it has one. The new run does not
// hash the files again.
func (j *job) requestRestart() {
	if j.run != nil {
		j.run.outdated = true
	}
}

// A verifier knows which pieces and files of a torrent are verified.
type verifier interface {
	Has(piece int) bool
	Verified(file int) (_ store.Stamp, whole bool)
}

// verified returns the run's open files, or else the record. The files have their own lock, so
// the caller should unlock the table before it uses the result.
func (j *job) verified() verifier {
	if files := j.run.files(); files != nil {
		return files
	}
	return j.record
}
