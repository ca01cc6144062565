package daemon

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"hither/internal/agent"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A fakeDB stores nothing. Its commits fail while err is set.
type fakeDB struct {
	err     error
	commits int
}

func (db *fakeDB) Commit(...database.Write) error {
	db.commits++
	return db.err
}

func (db *fakeDB) Failing() bool { return db.err != nil }

func newTestSaver(jobs ...*job) (*saver, *fakeDB) {
	db, t := new(fakeDB), newTable(database.Ledger{}, nil, model.Settings{}, 0)
	t.list.insertAll(jobs)
	return &saver{table: t, db: db}, db
}

func kindOf(err error) ErrorKind {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Kind
	}
	return 255
}

func TestAnEditThatCannotBeStoredChangesNothing(t *testing.T) {
	link, err := metainfo.ParseMagnet("magnet:?xt=urn:btih:" + metainfo.Hash{1}.String() + "&so=1")
	if err != nil {
		t.Fatal(err)
	}
	for name, makeEdit := range map[string]func(*job) edit{
		"a repair":     func(j *job) edit { return changeEdit(j, model.Change{Repair: true}) },
		"a second add": func(j *job) edit { return mergeEdit(j, link, model.Add{}, nil) },
	} {
		j := linkJob(link.Hash)
		j.run, j.Complete = new(run), true
		s, db := newTestSaver(j)
		entry, source := j.Entry, j.source
		db.err = errDisk
		if err := s.update(j, makeEdit(j)); !errors.Is(err, errDisk) {
			t.Errorf("%s gave the error %v", name, err)
		}
		if j.run.outdated || !reflect.DeepEqual(j.Entry, entry) || !reflect.DeepEqual(j.source, source) {
			t.Errorf("%s has changed the job, though it failed", name)
		}
		db.err = nil
		if err := s.update(j, makeEdit(j)); err != nil || !j.run.outdated || reflect.DeepEqual(j.Entry, entry) {
			t.Errorf("%s has not taken effect: %v", name, err)
		}
	}
}

func TestTheSaverTriesAgainUntilACommitSucceeds(t *testing.T) {
	j, unreadable := torrentJob(1, "a"), linkJob(metainfo.Hash{2})
	s, db := newTestSaver(j, unreadable)
	j.unsaved = database.Parts{Entry: true, Record: true}
	unreadable.loadErr, unreadable.unsaved.Entry = errDisk, true
	s.table.totals.ledgerUnsaved, db.err = true, errDisk
	if err := s.saveAll(); !errors.Is(err, errDisk) || !j.unsaved.Entry || !j.unsaved.Record || !s.table.totals.ledgerUnsaved {
		t.Errorf("after the error %v, unsaved are %+v", err, j.unsaved)
	}
	*db = fakeDB{}
	for range 2 {
		if err := s.saveAll(); err != nil || db.commits != 3 {
			t.Errorf("an entry, a record and the ledger took %d commits: %v", db.commits, err)
		}
	}
	j.phase = removing
	if err := s.update(j, edit{}); !errors.Is(err, errNoTorrent) || db.commits != 3 {
		t.Errorf("an edit of a job that is being removed gave %v", err)
	}
}

func TestWhatAResumeMayFetchAgain(t *testing.T) {
	resume, repair := model.Change{Paused: new(false)}, model.Change{Repair: true}
	for name, c := range map[string]struct {
		runErr error
		paused bool
		change model.Change
		want   store.Repair
	}{
		"nothing is lost":                 {nil, true, resume, store.RepairNothing},
		"the user has seen the loss":      {fileGone, false, resume, store.RepairMade},
		"a pause hides the loss":          {fileGone, true, resume, store.RepairNothing},
		"the disk is not mounted":         {diskAway, false, resume, store.RepairNothing},
		"the user asks for a full repair": {diskAway, false, repair, store.RepairAll},
	} {
		j := torrentJob(1, "a")
		j.runErr, j.Paused = c.runErr, c.paused
		s, _ := newTestSaver(j)
		if err := s.update(j, changeEdit(j, c.change)); err != nil || j.Repair != c.want || j.isHeld() {
			t.Errorf("%s: it may repair %d, and is %s: %v", name, j.Repair, j.state(), err)
		}
		if j.useUpRepair() != (c.want != store.RepairNothing) || j.Repair != store.RepairNothing {
			t.Errorf("%s: the permission outlasts its check", name)
		}
	}
}

func TestAChangeSetsOnlyWhatItHas(t *testing.T) {
	j := torrentJob(1, "a")
	j.Paused, j.UploadLimit, j.DownloadLimit, j.RatioLimit = true, 1, 2, new(3.0)
	changeEdit(j, model.Change{DownloadLimit: new(int64(0))}).entry(&j.Entry)
	if !j.Paused || j.UploadLimit != 1 || j.DownloadLimit != 0 || *j.RatioLimit != 3 {
		t.Errorf("the entry is %+v", j.Entry)
	}
	changeEdit(j, model.Change{RatioLimit: new(-1.0)}).entry(&j.Entry)
	if j.RatioLimit != nil {
		t.Errorf("its own ratio is still %v", *j.RatioLimit)
	}
	if err := checkChange(j, model.Change{Repair: true, Paused: new(true)}, nil); kindOf(err) != Invalid {
		t.Errorf("to repair and pause at once gives %v", err)
	}
}

func TestASecondAddBringsOnlyNewSources(t *testing.T) {
	first := agent.Source{Magnet: metainfo.Magnet{Trackers: []string{"in link"}}}
	entry := database.Entry{Trackers: []string{"named"}, Paused: true}
	defaults := []string{"of daemon"}

	same := mergeRequest(entry, first, first.Magnet, model.Add{Trackers: entry.Trackers, DefaultTrackers: defaults}, defaults)
	if same.needsRestart || !reflect.DeepEqual(same.entry, entry) {
		t.Errorf("a request with nothing new gives %+v", same)
	}

	request := model.Add{Trackers: []string{"new"}, DefaultTrackers: []string{"of config"}, Only: []string{"*.iso"}}
	second := metainfo.Magnet{Trackers: []string{"in link", "in second link"}}
	want := database.Entry{
		Trackers: []string{"new", "named"}, DefaultTrackers: request.DefaultTrackers, Only: request.Only, Paused: true,
		LaterSources: agent.Sources{Trackers: []string{"in second link"}},
	}
	if got := mergeRequest(entry, first, second, request, defaults); !got.needsRestart || !reflect.DeepEqual(got.entry, want) {
		t.Errorf("got %+v, want %+v", got.entry, want)
	}

	first.Info = &metainfo.Info{Private: true}
	if got := mergeRequest(entry, first, second, request, defaults).entry; got.DefaultTrackers != nil || got.Only != nil {
		t.Errorf("a private torrent with its metadata takes %+v", got)
	}

	for i := range maxSources {
		entry.Peers = append(entry.Peers, fmt.Sprint(i))
	}
	if got := mergeRequest(entry, first, second, model.Add{Peers: []string{"new"}}, nil).entry.Peers; len(got) != maxSources || got[0] != "new" {
		t.Errorf("a full list has %d peers, and starts with %q", len(got), got[0])
	}
}

func TestTagsNeedAPublishedPublicTorrent(t *testing.T) {
	tagged := database.Publication{Publish: true, Tags: []string{"speech"}}
	if got := changedPublication(tagged, new(false), nil); got.Publish || got.Tags != nil {
		t.Errorf("once it is withdrawn, it is %+v", got)
	}
	if publish, tags := publicationOfSecondAdd(model.Add{}); !reflect.DeepEqual(changedPublication(tagged, publish, tags), tagged) {
		t.Error("a plain second add changes the publication")
	}
	if checkPublication(tagged, nil) != nil || checkPublication(tagged, &metainfo.Info{Name: "model"}) != nil {
		t.Error("a public torrent cannot be published")
	}
	if checkPublication(database.Publication{Tags: tagged.Tags}, nil) == nil || checkPublication(tagged, &metainfo.Info{Name: "model", Private: true}) == nil {
		t.Error("tags without publishing, or a private torrent, were accepted")
	}
}

func TestAChangeOfSelectionEstimatesTheProgress(t *testing.T) {
	j := torrentJob(1, "a", "b", "c")
	info := j.source.Info
	j.setMetadata(info, agent.Priorities{agent.High, agent.Skip, agent.Skip})
	j.Missing, j.Complete, j.Conflict = 0, true, "taken"

	toSelect, toSkip := j.selection.differences(agent.Priorities{agent.Skip, agent.Normal, agent.Skip})
	if !slices.Equal(toSelect, []int{1}) || !slices.Equal(toSkip, []int{0}) {
		t.Errorf("it selects %v, and skips %v", toSelect, toSkip)
	}
	files := []int{0, 1}
	g := growthOf(info, j.record, j.selection.toggledBy(files, agent.Low), agent.Low)
	g.applyTo(&j.Entry, j.selection.size, false)
	j.selection.set(info, files, agent.Low, g)
	if j.Wanted != 200 || j.Missing != 100 || j.Complete || j.Conflict != "" {
		t.Errorf("with one more file selected, the entry is %+v", j.Entry)
	}
	if recount := newSelection(info, j.selection.priorities); !reflect.DeepEqual(j.selection, recount) {
		t.Errorf("the selection is %+v, and a recount gives %+v", j.selection, recount)
	}
}

func TestAPathBelongsToWhoeverUsesItFirst(t *testing.T) {
	c, first, second := newClaims(), torrentJob(1, "a", "b"), torrentJob(2, "b")
	second.source.Info.Files[0].Size = 99
	for _, j := range []*job{first, second} {
		c.set(j, claimKeysOf(j.source.Info, j.record))
	}
	refusal := c.conflict(second)
	if refusal == nil || !c.isShared(first) {
		t.Fatal("two files of different sizes have one path without a conflict")
	}
	second.loseConflict(refusal)
	resume := model.Change{Paused: new(false)}
	if c.conflict(first) != nil || c.isShared(first) || kindOf(checkChange(second, resume, &c)) != Conflict {
		t.Error("the job that has lost the conflict still uses the path, or may be resumed")
	}
	first.selection.priorities = agent.Priorities{agent.Normal, agent.Skip}
	if err := checkChange(second, resume, &c); err != nil {
		t.Errorf("the first job has skipped the file, but the second gets %v", err)
	}
	c.remove(first)
	c.remove(second)
	if len(c.byKey) > 0 {
		t.Errorf("%d keys outlive their jobs", len(c.byKey))
	}
}

func TestAFailedRemovalStopsTheJobOnlyIfSomethingWentWrong(t *testing.T) {
	for name, c := range map[string]struct {
		deleted  int
		err      error
		wantStop bool
	}{
		"the disk is not mounted":      {0, diskAway, false},
		"it was cancelled in time":     {0, context.Canceled, false},
		"it was cancelled after files": {2, context.Canceled, true},
		"the disk has failed":          {0, errDisk, true},
	} {
		j := torrentJob(1, "a")
		j.phase = removing
		if err := restoreAfterFailedRemoval(j, store.Removal{Deleted: c.deleted}, c.err); err == nil || j.isHeld() != c.wantStop {
			t.Errorf("%s: the job is %s, with the error %v", name, j.state(), err)
		}
	}
}

func TestARemovalSaysWhatBecameOfTheFiles(t *testing.T) {
	for want, done := range map[string]store.Removal{
		"Removed t. Deleted no file.":                       {},
		"Removed t. Deleted 2 files and 1 unfinished file.": {Deleted: 2, Unfinished: 1},
		"Removed t. Deleted 1 file, and kept 7 that a, b, c and others use and 1 that has changed.": {
			Deleted: 1, Shared: 7, Changed: 1, Users: []string{"a", "b", "c", "d"},
		},
	} {
		got := describeRemoval(torrentJob(1, "a"), true, done)
		if got.Message != want || got.Deleted != (done.Deleted == 2) {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
}
