package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/dustin/go-humanize/english"

	"hither/internal/content"
	"hither/internal/core/cache"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

// maxUsersNamed keeps the message of a removal readable. It bounds how many of the other torrents
// that use a kept file the message names.
const maxUsersNamed = 3

// A remover takes jobs off the list, and deletes their data.
type remover struct {
	table     *table
	db        *database.DB
	runner    *runner
	owners    *ownership
	leftovers *leftoverFiles
	events    *eventHub

	// sharedMu is held while a job that shares files is removed with its data. Otherwise two
	// such jobs that are removed at once would each keep the files for the other.
	sharedMu sync.Mutex
}

// remove deletes a job's data first and forgets the job last, so that a daemon which is killed in
// between still knows of the data. The cache's own folders are deleted whatever deleteData says.
func (rm *remover) remove(ctx context.Context, j *job, deleteData bool) (model.Removed, error) {
	if !rm.withdraw(j) {
		return model.Removed{}, errNoTorrent
	}
	t := rm.table
	t.Lock()
	shared := deleteData && t.claims.isShared(j)
	cacheFolder, info := j.Inherits, j.source.Info
	if j.Cached != nil {
		cacheFolder = j.Dir
	}
	t.Unlock()
	if shared {
		rm.sharedMu.Lock()
		defer rm.sharedMu.Unlock()
	}

	var done store.Removal
	err := deleteCacheFolder(cacheFolder)
	if err == nil && deleteData && info != nil && j.Cached == nil {
		options := store.Options{Skip: j.selection.priorities.Selection(info).Skip, Record: j.record, Rivals: rm.owners.rivalsOf(j)}
		done, err = store.Remove(ctx, j.Dir, content.FromTorrent(info), options)
	}
	if err == nil {
		rm.leftovers.remember(info, j.record)
		j.saveMu.Lock() // A record that is being saved must not be committed after the removal.
		defer j.saveMu.Unlock()
		err = rm.db.Forget(j.id)
	}

	t.Lock()
	defer t.Unlock()
	if err != nil {
		err = restoreAfterFailedRemoval(j, done, err)
		rm.runner.reviewLocked(j)
		return model.Removed{}, err
	}
	removed := describeRemoval(j, deleteData, done)
	rm.unlistLocked(j)
	rm.events.publish(Event{Removed: &removed})
	return removed, nil
}

// withdraw stops a job that is to leave the list. After that, nothing else changes the job. It
// reports false if someone else has withdrawn the job already.
func (rm *remover) withdraw(j *job) bool {
	j.saveMu.Lock()
	rm.table.Lock()
	already := j.phase == removing
	j.phase = removing
	rm.table.Unlock()
	j.saveMu.Unlock()
	if !already {
		rm.runner.reconcile(j)
	}
	return !already
}

// unlistLocked takes a job that does not run out of every part of the table.
func (rm *remover) unlistLocked(j *job) {
	t := rm.table
	j.phase = removing
	rm.runner.reviewLocked(j) // This gives its slot to the next job.
	t.schedule.remove(j)
	t.totals.setState(j, "")
	t.list.remove(j)
	t.claims.remove(j)
	if t.cache != nil && j.Cached != nil {
		t.cache.Remove(t.cache.now(), cache.Hash(j.id))
	}
}

// restoreAfterFailedRemoval lists a job again, and returns the error for the user. The job goes
// on as before if its disk is not mounted, or if the user cancelled before anything was deleted.
// Otherwise it stops with the error.
func restoreAfterFailedRemoval(j *job, done store.Removal, err error) error {
	j.phase = listed
	if away, ok := errors.AsType[*store.LossError](err); ok {
		return conflictf("cannot delete its files, since %s; mount it, or remove the torrent without its data", away.Cause())
	}
	if done.Deleted > 0 {
		err = fmt.Errorf("deleted %s, but %w", english.Plural(done.Deleted, "file", ""), err)
	}
	if done.Deleted > 0 || !errors.Is(err, context.Canceled) {
		j.runErr = err
	}
	return err
}

func describeRemoval(j *job, deleteData bool, done store.Removal) model.Removed {
	r := model.Removed{
		InfoHash: j.id.String(), Name: j.name(), DeletedFiles: done.Deleted + done.Unfinished,
		KeptShared: done.Shared, KeptChanged: done.Changed + done.Unverified, KeptUnowned: done.Unowned,
	}
	r.Deleted = j.Cached != nil || r.DeletedFiles > 0 && r.KeptShared+r.KeptChanged+r.KeptUnowned == 0
	r.Message = "Removed " + r.Name
	switch {
	case j.Cached != nil:
		r.Message += ", and deleted the cache's copy."
	case !deleteData:
		r.Message += "; its files stay."
	case j.loadErr != nil:
		r.Message += ". Deleted nothing, since the list of its files could not be read."
	default:
		r.Message += ". " + describeDeletion(done) + "."
	}
	return r
}

func describeDeletion(done store.Removal) string {
	var deleted, kept []string
	if done.Deleted > 0 {
		deleted = append(deleted, english.Plural(done.Deleted, "file", ""))
	}
	if done.Unfinished > 0 {
		deleted = append(deleted, english.Plural(done.Unfinished, "unfinished file", ""))
	}
	if done.Shared > 0 {
		users := done.Users
		if len(users) > maxUsersNamed {
			users = append(slices.Clone(users[:maxUsersNamed]), "others")
		}
		kept = append(kept, fmt.Sprintf("%d that %s %s", done.Shared, english.WordSeries(users, "and"), english.PluralWord(len(users), "uses", "use")))
	}
	if done.Changed > 0 {
		kept = append(kept, fmt.Sprintf("%d that %s changed", done.Changed, english.PluralWord(done.Changed, "has", "have")))
	}
	if done.Unverified > 0 {
		kept = append(kept, fmt.Sprintf("%d that could not be verified", done.Unverified))
	}
	if done.Unowned > 0 {
		kept = append(kept, fmt.Sprintf("%d that %s not its own", done.Unowned, english.PluralWord(done.Unowned, "is", "are")))
	}
	sentence := "Deleted no file"
	if len(deleted) > 0 {
		sentence = "Deleted " + strings.Join(deleted, " and ")
	}
	if len(kept) > 0 {
		sentence += ", and kept " + english.WordSeries(kept, "and")
	}
	return sentence
}
