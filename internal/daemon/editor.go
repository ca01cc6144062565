package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"hither/internal/agent"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

// An editor carries out the user's changes to a listed job. Each method returns once the change
// is stored and the job's run follows it.
type editor struct {
	table   *table
	saver   *saver
	runner  *runner
	inFleet bool

	moveMu sync.Mutex // This is held while a job changes its place in the queue.
}

func (ed *editor) change(j *job, c model.Change) error {
	ed.table.Lock()
	refusal, e := checkChange(j, c, &ed.table.claims), changeEdit(j, c)
	ed.table.Unlock()
	if refusal != nil {
		return refusal
	}
	if err := ed.changeAudience(j, c); err != nil {
		return err
	}
	if err := ed.changePublication(j, c.Publish, c.Tags); err != nil {
		return err
	}
	if c.Position != nil {
		if err := ed.move(j, *c.Position); err != nil {
			return err
		}
	}
	if err := ed.saver.update(j, e); err != nil {
		return err
	}
	ed.runner.reconcile(j)
	if pauses(c) { // This stores the run's last counts. If it fails, the saver's next round tries again.
		_, _ = ed.saver.save(j), ed.saver.saveLedger()
	}
	return nil
}

// changeAudience makes a torrent public, or keeps it within the fleet. A change restarts the run.
func (ed *editor) changeAudience(j *job, c model.Change) error {
	ed.table.Lock()
	was, published := j.Public, j.Publish
	ed.table.Unlock()
	public := *cmp.Or(c.Public, &was)
	if ed.inFleet && !public && (c.Public != nil || c.Publish != nil) && *cmp.Or(c.Publish, &published) {
		return errPublishNeedsPublic
	}
	if public == was {
		return nil
	}
	return ed.saver.update(j, edit{entry: func(e *database.Entry) { e.Public = public }, then: j.requestRestart})
}

// changePublication sets those of publish and tags that are not nil. A change restarts the run.
func (ed *editor) changePublication(j *job, publish *bool, tags *[]string) error {
	ed.table.Lock()
	was, info := j.Publication, j.source.Info
	ed.table.Unlock()
	next := changedPublication(was, publish, tags)
	if next.Publish == was.Publish && slices.Equal(next.Tags, was.Tags) {
		return nil
	}
	if err := checkPublication(next, info); err != nil {
		return invalid(err)
	}
	if err := ed.saver.update(j, edit{entry: func(e *database.Entry) { e.Publication = next }, then: j.requestRestart}); err != nil {
		return err
	}
	ed.runner.reconcile(j)
	return nil
}

// move puts a job at a position of the queue, counted from 1.
func (ed *editor) move(j *job, position int) error {
	ed.moveMu.Lock()
	defer ed.moveMu.Unlock()
	ed.table.Lock()
	moves := ed.table.list.movesTo(j, position)
	ed.table.Unlock()
	for _, m := range moves {
		err := ed.saver.update(m.job, edit{
			entry: func(e *database.Entry) { e.Order = m.order },
			then:  func() { ed.runner.reviewLocked(m.job) },
		})
		otherWasRemoved := m.job != j && errors.Is(err, errNoTorrent)
		if err != nil && !otherWasRemoved {
			return err
		}
	}
	return nil
}

func (ed *editor) changeFiles(ctx context.Context, j *job, c model.FileChange) error {
	ed.table.Lock()
	files, err := catalogOf(j)
	ed.table.Unlock()
	if err != nil {
		return err
	}
	chosen, err := files.choose(c)
	if err != nil {
		return err
	}
	return ed.prioritize(ctx, j, chosen, c.Priority)
}

// selectOnly selects exactly the files that ps does not skip. Files that stay selected keep
// their priorities. If ps is nil, nothing changes.
func (ed *editor) selectOnly(ctx context.Context, j *job, ps agent.Priorities) error {
	ed.table.Lock()
	toSelect, toSkip := j.selection.differences(ps)
	ed.table.Unlock()
	if err := ed.prioritize(ctx, j, toSelect, agent.Normal); err != nil {
		return err
	}
	if err := ed.prioritize(ctx, j, toSkip, agent.Skip); err != nil {
		return fmt.Errorf("selected the files, but cannot skip the others: %w", err)
	}
	return nil
}

// prioritize gives some files, whose indexes are sorted, another priority. A run follows that
// without a restart, unless something exists under the name of a file that is newly selected.
func (ed *editor) prioritize(ctx context.Context, j *job, files []int, to agent.Priority) error {
	if len(files) == 0 {
		return nil
	}
	defer ed.runner.reconcile(j)
	j.controlMu.Lock()
	defer j.controlMu.Unlock()

	t := ed.table
	t.Lock()
	current, verified, info := j.run, j.verified(), j.source.Info
	toggled := j.selection.toggledBy(files, to)
	var refusal error
	for i := 0; to != agent.Skip && i < len(toggled) && refusal == nil; i++ {
		refusal = t.claims.fileConflict(j, toggled[i])
	}
	writes := database.PutPriorityChange(j.id, len(info.Files), j.selection.priorities, files, to)
	t.Unlock()
	if refusal != nil {
		return conflict(refusal)
	}
	growth := growthOf(info, verified, toggled, to)

	runFollows := false
	if current != nil {
		err := current.download.Prioritize(context.WithoutCancel(ctx), files, to)
		if _, lacksRoom := errors.AsType[*store.RoomError](err); lacksRoom {
			return conflict(err)
		}
		runFollows = err == nil
	}
	err := ed.saver.update(j, edit{
		entry:  func(e *database.Entry) { growth.applyTo(e, j.selection.size, runFollows) },
		writes: writes,
		then: func() {
			j.selection.set(info, files, to, growth)
			if len(toggled) > 0 { // The job may have failed for a file that is now skipped.
				j.runErr, j.checkpointDue = nil, true
			}
			if !runFollows {
				j.requestRestart()
			}
		},
	})
	if err != nil { // The run may have taken priorities that were not stored.
		t.Lock()
		defer t.Unlock()
		j.requestRestart()
	}
	return err
}
