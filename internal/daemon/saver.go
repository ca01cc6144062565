package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/internal/base/sleep"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
)

// saveEvery bounds the traffic that is left uncounted if the daemon is killed. The pieces fetched
// since the last save are not lost, but they are hashed again.
const saveEvery = 10 * time.Second

// A saver writes the table to the database. It stores the user's changes before they take
// effect, and the runs' progress in regular rounds.
type saver struct {
	table *table
	db    committer
	log   *slog.Logger

	// ledgerMu is held from encoding the ledger until its commit, so that an older version cannot
	// overwrite a newer one. It is taken before the table's lock.
	ledgerMu sync.Mutex
}

// A committer is the part of [database.DB] that the saver uses.
type committer interface {
	Commit(...database.Write) error
	Failing() bool
}

// An edit is a change to a job that takes effect only once it is stored. Any field may be empty.
type edit struct {
	// entry changes the entry that it is given, and nothing else. It is called twice: on a copy,
	// which is stored, and then on the job's own entry, whose progress may have moved meanwhile.
	entry func(*database.Entry)
	// writes are stored in the same transaction.
	writes []database.Write
	// then changes the rest of the job. It is called after the commit, together with the second
	// call of entry, so nobody sees one change without the other.
	then func()
}

// update stores a job's entry with an edit, and then applies the edit. If it fails, the job is
// unchanged. It calls the edit's functions with the table locked.
func (s *saver) update(j *job, e edit) error {
	j.saveMu.Lock()
	defer j.saveMu.Unlock()
	t := s.table
	t.Lock()
	if j.phase == removing {
		t.Unlock()
		return errNoTorrent
	}
	next, withPriorities := j.Entry, j.unsaved.Priorities
	if e.entry != nil {
		e.entry(&next)
	}
	var writes []database.Write
	if withPriorities {
		writes = database.PutPriorities(j.id, j.selection.priorities)
	}
	t.Unlock()

	writes = append(append(writes, database.PutEntry(j.id, &next)), e.writes...)
	if err := s.db.Commit(writes...); err != nil {
		return err
	}

	t.Lock()
	defer t.Unlock()
	if withPriorities {
		j.unsaved.Priorities = false
	}
	if next.Order != j.Order {
		t.list.setOrder(j, next.Order)
	}
	if e.entry != nil {
		e.entry(&j.Entry)
	}
	if e.then != nil {
		e.then()
	}
	return nil
}

// save stores whatever has changed of a job. If it fails, the job stays marked as unsaved.
func (s *saver) save(j *job) (err error) {
	t := s.table
	t.Lock()
	current, checkpointDue, entryUnsaved := j.run, j.checkpointDue, j.unsaved.Entry
	j.checkpointDue, j.unsaved.Entry = false, false
	t.Unlock()
	if current != nil && checkpointDue {
		err = current.download.Checkpoint()
	}
	err = cmp.Or(err, s.saveRecord(j))
	if entryUnsaved {
		err = cmp.Or(err, s.update(j, edit{}))
	}
	if err == nil || errors.Is(err, errNoTorrent) {
		return nil
	}
	t.Lock()
	defer t.Unlock()
	j.checkpointDue = j.checkpointDue || checkpointDue
	j.unsaved.Entry = j.unsaved.Entry || entryUnsaved
	return err
}

// saveRecord stores a job's record if that has changed. Unlike the entry, it is stored for a job
// that is being removed too, since the removal may fail.
func (s *saver) saveRecord(j *job) error {
	j.saveMu.Lock()
	defer j.saveMu.Unlock()
	t := s.table
	t.Lock()
	record, due := j.record, j.unsaved.Record && t.list.byID[j.id] == j
	t.Unlock()
	if !due {
		return nil
	}
	err := s.db.Commit(database.PutRecord(j.id, record))
	t.Lock()
	defer t.Unlock()
	j.unsaved.Record = err != nil || j.record != record
	return err
}

// saveLedger stores the ledger if it has changed. It also does so after any commit has failed,
// because only a commit shows whether the disk has room again.
func (s *saver) saveLedger() error {
	s.ledgerMu.Lock()
	defer s.ledgerMu.Unlock()
	t := s.table
	t.Lock()
	ledger, unsaved := t.totals.ledger, t.totals.ledgerUnsaved
	t.totals.ledgerUnsaved = false
	t.Unlock()
	if !unsaved && !s.db.Failing() {
		return nil
	}
	err := s.db.Commit(database.PutLedger(&ledger))
	if err != nil && unsaved {
		t.Lock()
		defer t.Unlock()
		t.totals.ledgerUnsaved = true
	}
	return err
}

// updateSettings stores a change of the settings. After the commit, it calls then with the table locked.
func (s *saver) updateSettings(change model.Settings, then func()) error {
	s.ledgerMu.Lock()
	defer s.ledgerMu.Unlock()
	t := s.table
	t.Lock()
	next := t.totals.ledger
	t.Unlock()
	next.Settings = settingsToStore(next.Settings, change)
	if err := s.db.Commit(database.PutLedger(&next)); err != nil {
		return err
	}
	t.Lock()
	defer t.Unlock()
	t.totals.ledger.Settings = next.Settings
	then()
	return nil
}

// saveAll stores all that has changed. It saves the jobs in parallel, so that their writes share
// transactions.
func (s *saver) saveAll() error {
	var saving errgroup.Group
	s.table.Lock()
	for _, j := range s.table.list.jobs {
		if j.loadErr == nil && (j.unsaved.Entry || j.unsaved.Record || j.checkpointDue) {
			saving.Go(func() error { return s.save(j) })
		}
	}
	s.table.Unlock()
	return cmp.Or(saving.Wait(), s.saveLedger())
}

// run saves in rounds until ctx ends. The first round is at once, since it stores what was
// converted from an older format.
func (s *saver) run(ctx context.Context) {
	for {
		if err := s.saveAll(); err != nil {
			s.log.Warn("cannot store the progress", "cause", err)
		}
		if !sleep.For(ctx, saveEvery) {
			return
		}
	}
}
