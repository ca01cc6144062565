package daemon

import (
	"cmp"
	"errors"
	"sync"

	"hither/internal/agent"
	"hither/internal/core/queue"
	"hither/internal/daemon/model"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A job is one torrent of the list, whether or not it runs.
type job struct {
	d  *Daemon
	id metainfo.Hash

	// Locks are taken in this order, and the daemon's last.
	turn     sync.Mutex // held while it starts or stops, and while its priorities change
	learning sync.Mutex // held while a link takes in its metadata
	saving   sync.Mutex // held from making a write until that is committed

	// The daemon's lock guards the rest. The slices in the entry are replaced, never changed.
	entry
	source agent.Source

	// These are set once the metadata is known.
	priorities agent.Priorities
	record     *store.Record
	holding
	selected int   // how many files are
	size     int64 // of the selected files
	catalog  *catalog

	broken error // it cannot be run at all
	fault  error // why its last run ended

	stored, removed bool
	// These say what has changed since it was stored.
	unsaved, unsavedPages, unsavedRecord bool

	verdict  queue.Verdict
	settling bool        // A goroutine is on its way to start or stop it.
	shown    model.State // in the counts and to the event stream; empty while it is not listed

	run        *agent.Download // nil unless it runs
	stale      bool            // The run must be started again to follow a change.
	tuned      tuning          // what the run was last told
	status     engine.Status   // of the run, as last counted
	unrecorded bool            // The run has done something since its last checkpoint.
	notWhole   int             // how many of the run's files lacked their names when its record was last asked for
	rechecking bool            // Files of the run that have a new stamp are being hashed.
}

func (j *job) name() string {
	if j.source.Info != nil {
		return j.source.Info.Name
	}
	return cmp.Or(j.source.Magnet.Name, j.id.String())
}

func (j *job) mayBePublic() bool { return j.source.Info == nil || !j.source.Info.Private }

func (j *job) countSelected() {
	selection := j.priorities.Selection(j.source.Info)
	j.selected, j.size = selection.Files, selection.Size
}

func (j *job) wantsNothing() bool { return j.source.Info != nil && j.selected == 0 }

func (j *job) hasFailed() bool { return j.broken != nil || j.fault != nil || j.Conflict != "" }

func (j *job) held() bool {
	return j.Paused || j.hasFailed() || j.wantsNothing() || !j.stored || j.removed
}

// loss returns what has become of its content, if that is why it has stopped.
func (j *job) loss() *store.LossError {
	loss, _ := errors.AsType[*store.LossError](j.fault)
	return loss
}

// update stores a change to the entry along with other writes, and only then makes it.
// edit is called twice, with the daemon locked.
func (j *job) update(edit func(*entry), also ...write) error {
	d := j.d
	j.saving.Lock()
	defer j.saving.Unlock()
	d.mu.Lock()
	next, removed := j.entry, j.removed
	edit(&next)
	var writes []write
	for first := 0; j.unsavedPages && first < len(j.priorities); first += pageSize {
		writes = append(writes, j.pageWrite(first/pageSize, j.priorities.Of))
	}
	withPages := j.unsavedPages
	d.mu.Unlock()
	if removed {
		return errNoTorrent
	}
	if err := d.db.commit(append(append(writes, put(entries, j.id[:], &next)), also...)...); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	j.unsavedPages = j.unsavedPages && !withPages
	moved := next.Order != j.Order && d.unlist(j)
	if edit(&j.entry); moved {
		d.insert(j)
	}
	return nil
}

// save stores whatever has changed.
func (j *job) save() (err error) {
	d := j.d
	d.mu.Lock()
	run, unrecorded, unsaved := j.run, j.unrecorded, j.unsaved
	j.unrecorded, j.unsaved = false, false
	d.mu.Unlock()
	if run != nil && unrecorded {
		err = run.Checkpoint()
	}
	err = cmp.Or(err, j.saveRecord())
	if unsaved {
		err = cmp.Or(err, j.update(func(*entry) {}))
	}
	if err == nil || errors.Is(err, errNoTorrent) {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	j.unrecorded, j.unsaved = j.unrecorded || unrecorded, j.unsaved || unsaved
	return err
}

func (j *job) saveRecord() error {
	d := j.d
	j.saving.Lock()
	defer j.saving.Unlock()
	d.mu.Lock()
	r, due := j.record, j.unsavedRecord && d.byID[j.id] == j
	d.mu.Unlock()
	if !due {
		return nil
	}
	err := d.db.commit(put(records, j.id[:], r))
	d.mu.Lock()
	defer d.mu.Unlock()
	j.unsavedRecord = err != nil || j.record != r
	return err
}
