package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"hither/internal/daemon/model"
	"hither/internal/store"
)

// maxUsersNamed keeps the message of a removal readable.
const maxUsersNamed = 3

// withdraw stops a job that is to leave the list. After it, nothing changes the job.
// It reports false if someone else has begun that.
func (j *job) withdraw() bool {
	j.saving.Lock()
	j.d.mu.Lock()
	already := j.removed
	j.removed = true
	j.d.mu.Unlock()
	j.saving.Unlock()
	if !already {
		j.apply()
	}
	return !already
}

// remove forgets the torrent last, so that a kill cannot orphan data that was to be deleted.
func (d *Daemon) remove(ctx context.Context, j *job, deleteData bool) (model.Removed, error) {
	if !j.withdraw() {
		return model.Removed{}, errNoTorrent
	}
	d.mu.Lock()
	shared := deleteData && d.claims.isShared(j)
	d.mu.Unlock()
	if shared { // Or two sharers that go at once would each keep the files for the other.
		d.unsharing.Lock()
		defer d.unsharing.Unlock()
	}
	var done store.Removal
	err := j.deleteCached()
	if info := j.source.Info; err == nil && deleteData && info != nil && j.Cached == nil {
		done, err = store.Remove(ctx, j.Dir, info, store.Options{Skip: j.priorities.Selection(info).Skip, Record: j.record, Rivals: j.rivals})
	}
	if err == nil {
		d.rememberLeftBehind(j)
		j.saving.Lock() // A record that is being saved must not come after the removal.
		defer j.saving.Unlock()
		err = d.db.forget(j.id)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err != nil {
		return model.Removed{}, j.keepAfter(done, err)
	}
	gone := j.describeRemoval(deleteData, done)
	d.delist(j)
	d.events.publish(event{removed: &gone})
	return gone, nil
}

// keepAfter puts a job back whose removal has failed, and returns the error for the user.
func (j *job) keepAfter(done store.Removal, err error) error {
	j.removed = false
	defer j.d.review(j)
	if away, ok := errors.AsType[*store.LossError](err); ok {
		return conflict("cannot delete its files, since %s; mount it, or remove the torrent without its data", away.Cause())
	}
	if done.Deleted > 0 {
		err = fmt.Errorf("deleted %s, but %w", english.Plural(done.Deleted, "file", ""), err)
	}
	if done.Deleted > 0 || !errors.Is(err, context.Canceled) {
		j.fault = err
	}
	return err
}

// delist needs the daemon locked.
func (d *Daemon) delist(j *job) {
	j.removed = true
	d.review(j)
	j.show("")
	d.drop(j)
	d.claims.drop(j)
	d.uncache(j)
}

func (j *job) describeRemoval(deleteData bool, done store.Removal) model.Removed {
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
	case j.broken != nil:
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
