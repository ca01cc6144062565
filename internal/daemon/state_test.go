package daemon

import (
	"errors"
	"strings"
	"testing"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/core/queue"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// linkJob returns a listed job whose metadata is not known.
func linkJob(id metainfo.Hash) *job {
	return &job{id: id, phase: listed, source: agent.Source{Magnet: metainfo.Magnet{Hash: id}}}
}

// torrentJob returns a listed job in the folder /data, with a file of 100 bytes for each name.
// Each file is one piece.
func torrentJob(id byte, names ...string) *job {
	info := &metainfo.Info{Name: "t", Hash: metainfo.Hash{id}, PieceLength: 100}
	for i, name := range names {
		info.Files = append(info.Files, metainfo.File{Path: []string{"t", name}, Size: 100, Offset: 100 * int64(i)})
	}
	j := linkJob(info.Hash)
	j.Order, j.record = float64(id), &store.Record{Placement: store.Placement{Dir: "/data"}}
	j.setMetadata(info, nil)
	j.unsaved = database.Parts{}
	return j
}

// runningJob returns a job whose run has checked its files.
func runningJob() *job {
	j := torrentJob(1, "a", "b")
	j.verdict, j.run = queue.Run, &run{status: engine.Status{}}
	j.run.status.Loaded = true
	return j
}

var (
	fileGone     = &store.LossError{Loss: store.Gone, Needs: store.RepairMade}
	userFileGone = &store.LossError{Loss: store.Gone, Needs: store.RepairAll}
	diskAway     = &store.LossError{Loss: store.Unmounted}
	errDisk      = errors.New("the disk is broken")
)

func TestTheStateThatUsersSee(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(*job)
		want    model.State
		problem string
	}{
		"it fetches":                  {func(*job) {}, model.Downloading, ""},
		"it is complete":              {func(j *job) { j.Complete = true }, model.Seeding, ""},
		"its files are not checked":   {func(j *job) { j.run.status.Loaded = false }, model.Checking, ""},
		"it is about to restart":      {func(j *job) { j.Complete = true; j.requestRestart() }, model.Checking, ""},
		"it is a link":                {func(j *job) { j.source.Info = nil }, model.Metadata, ""},
		"it has no run":               {func(j *job) { j.run = nil }, model.Queued, ""},
		"it has reached its ratio":    {func(j *job) { j.verdict = queue.Finish }, model.Finished, ""},
		"no file is selected":         {func(j *job) { j.selection.files = 0 }, model.Idle, ""},
		"it is paused":                {func(j *job) { j.Paused, j.selection.files = true, 0 }, model.Paused, ""},
		"its cache is off":            {func(j *job) { j.cacheOff = true }, model.Paused, ""},
		"it is paused and has failed": {func(j *job) { j.Paused, j.runErr = true, errDisk }, model.Failed, "broken"},
		"it cannot be loaded":         {func(j *job) { j.loadErr = errDisk }, model.Failed, "broken"},
		"it has lost a conflict":      {func(j *job) { j.Conflict = "taken" }, model.Failed, "taken"},
		"a file is gone":              {func(j *job) { j.runErr = fileGone }, model.Failed, "resume the torrent"},
		"a user's file is gone":       {func(j *job) { j.runErr = userFileGone }, model.Failed, "--repair"},
		"paused with a file gone":     {func(j *job) { j.Paused, j.runErr = true, fileGone }, model.Paused, "put it back"},
		"its disk is not mounted":     {func(j *job) { j.runErr = diskAway }, model.Missing, "goes on by itself"},
		"paused without its disk":     {func(j *job) { j.Paused, j.runErr = true, diskAway }, model.Paused, "goes on by itself"},
	} {
		j := runningJob()
		c.change(j)
		if got := j.problem(); j.state() != c.want || !strings.Contains(got, c.problem) || c.problem == "" && got != "" {
			t.Errorf("%s: the job is %s with the problem %q, want %s", name, j.state(), got, c.want)
		}
	}
}

func TestWhichErrorsStopAJobAndWhichRestartIt(t *testing.T) {
	for name, c := range map[string]struct {
		err              error
		loaded, complete bool
		wantStop         bool
	}{
		"a file is lost while others are fetched": {fileGone, true, false, false},
		"a seed loses a skipped file":             {&store.LossError{Loss: store.Gone, Skipped: true}, true, true, false},
		"a seed loses a selected file":            {fileGone, true, true, true},
		"the first check finds a loss":            {fileGone, false, false, true},
		"the disk is unmounted":                   {diskAway, true, false, true},
		"any other error":                         {errDisk, true, false, true},
		"another torrent has the path":            {&store.ConflictError{Path: "a", Rival: "other"}, false, false, true},
	} {
		j := runningJob()
		j.run.status.Loaded, j.run.status.Complete = c.loaded, c.complete
		if stopped := j.takeError(c.err); stopped != c.wantStop || j.isHeld() != stopped || j.run.outdated == stopped {
			t.Errorf("%s: stopped is %v, held %v, restarting %v", name, stopped, j.isHeld(), j.run.outdated)
		}
		if _, isConflict := errors.AsType[*store.ConflictError](c.err); isConflict != (j.Conflict != "" && j.unsaved.Entry) {
			t.Errorf("%s: the stored conflict is %q", name, j.Conflict)
		}
	}
}

func TestAJobCountsEachByteOfItsRunOnce(t *testing.T) {
	j := runningJob()
	j.run.status.Loaded, j.Uploaded = false, 1000
	var now engine.Status
	now.Loaded, now.Wanted, now.Uploaded, now.ByTier[place.Area] = true, 200, 30, 100
	moved, justChecked := j.takeStatus(&now)
	if moved.Uploaded != 30 || !justChecked || j.Uploaded != 1030 || j.ByTier[place.Area] != 100 || !j.unsaved.Entry || !j.checkpointDue {
		t.Errorf("the first status moved %+v, and left %+v", moved, j.Entry)
	}
	j.unsaved.Entry = false
	if moved, justChecked := j.takeStatus(&now); moved != (database.Traffic{}) || justChecked || j.unsaved.Entry {
		t.Errorf("the same status again moved %+v", moved)
	}
	j.requestRestart()
	now.Complete, now.Uploaded = true, 40
	j.takeStatus(&now)
	if j.Complete || j.Uploaded != 1040 {
		t.Errorf("an outdated run must count its traffic but not its progress, and left %+v", j.Entry)
	}
}

func TestProgressIsOneOnlyWhileEveryFileIsThere(t *testing.T) {
	j := runningJob()
	j.Missing = 0
	if got := j.describe(1).Progress; got >= 1 {
		t.Errorf("before its files have their names, its progress is %v", got)
	}
	j.Complete = true
	if got := j.describe(1).Progress; got != 1 {
		t.Errorf("once it is complete, its progress is %v", got)
	}
	j.runErr = &store.LossError{Loss: store.Gone, Size: 100}
	if got := j.describe(1); got.Progress != 0.5 || got.Missing != 100 {
		t.Errorf("with one of two files gone, it is %+v", got)
	}
}

func TestTheDiskMonitorSharesItsLookupsAmongSeedsAndFailedJobs(t *testing.T) {
	for want, states := range map[int]map[model.State]int{
		lookupsPerRound:     {model.Downloading: 50, model.Paused: 50},
		lookupsPerRound / 5: {model.Seeding: 3, model.Missing: 1, model.Failed: 1},
		minLookups:          {model.Seeding: 1000},
	} {
		if got := lookupsPerJob(states); got != want {
			t.Errorf("with %v a job gets %d lookups, want %d", states, got, want)
		}
	}
}
