package daemon

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/internal/agent"
	"hither/internal/daemon/model"
	"hither/internal/store/create"
)

func TestTwoReleasesShareWhatIsEqual(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	both := folder{"m/a": pieces("a"), "m/b": pieces("b") + "tail", "m/new": "new"}
	first := f.seedTorrent(folder{"m/a": both["m/a"], "m/b": both["m/b"], "m/old": "old"}, create.Options{})
	second := f.seedTorrent(both, create.Options{PieceLength: 2 * pieceLength})
	f.add(first, model.Add{})
	f.waitForList("m seeding")
	f.add(second, model.Add{Paused: true})
	f.restart(nil)
	f.removeWithData(first, "Removed m. Deleted 1 file, and kept 2 that m uses.")
	f.change(nameOf(second), model.Change{Paused: new(false)})
	f.waitForList("m seeding")
	f.checkDir(both)
	f.removeWithData(second, "Removed m. Deleted 3 files.")
	f.checkDir(folder{})
}

func TestTorrentsWithTheSameFilesThatAreRemovedAtOnceLeaveNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	files := folder{"m/a": pieces("a"), "m/b": pieces("b")}
	f.write(f.cfg.Dir, files)
	var names []string
	for _, length := range []int64{pieceLength, 2 * pieceLength} {
		names = append(names, f.add(f.seedTorrent(files, create.Options{PieceLength: length}), model.Add{}))
	}
	f.waitForList("m seeding, m seeding")
	var removing errgroup.Group
	for _, id := range names {
		removing.Go(func() error {
			_, err := f.Remove(t.Context(), id, true)
			return err
		})
	}
	f.check(removing.Wait())
	f.checkDir(folder{})
}

func TestAConflictKeepsItsOutcomeAcrossRestarts(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	old, next := folder{"m/a": pieces("a"), "m/w": pieces("w")}, folder{"m/a": pieces("a"), "m/w": pieces("x")}
	first := f.seedTorrent(old, create.Options{})
	f.add(first, model.Add{})
	f.waitForList("m seeding")

	// The metadata shows this conflict, even through another path to the folder.
	alias := filepath.Join(t.TempDir(), "alias")
	f.check(os.Symlink(f.cfg.Dir, alias))
	alike := f.seedTorrent(next, create.Options{})
	err := f.tryAdd(alike, model.Add{Dir: alias, MoveAside: true})
	f.checkError(err, `belongs to the torrent "m"`)
	id := f.add(alike, model.Add{Only: []string{"a"}})
	f.checkError(f.changeFiles(id, model.FileChange{Priority: agent.Normal, Patterns: []string{"w"}}), "belongs to")
	f.waitForList("m seeding, m seeding")
	f.removeWithData(alike, "Removed m. Deleted no file, and kept 2 that m uses.")

	// Only the content shows this one, and a link has no metadata yet.
	second := f.seedTorrent(next, create.Options{PieceLength: 2 * pieceLength})
	f.add(second, model.Add{MoveAside: true})
	f.add(agent.Source{Magnet: alike.Magnet}, model.Add{})
	for range 2 {
		f.waitForList("m seeding, m failed, m failed")
		f.checkDir(old)
		f.restart(nil)
	}
	f.removeWithData(alike, "Removed m. Deleted no file, and kept 2 that m uses.")
	f.removeWithData(first, "Removed m. Deleted 2 files.")
	f.change(nameOf(second), model.Change{Paused: new(false)})
	f.waitForList("m seeding")
	f.checkDir(next)
}

func TestAnotherUserOfAFileIsFoundThroughALinkThatWasMadeLater(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	files := folder{"m/a": pieces("a")}
	first, second := f.seedTorrent(files, create.Options{}), f.seedTorrent(files, create.Options{PieceLength: 2 * pieceLength})
	id := f.add(first, model.Add{Dir: "old"})
	f.waitForList("m seeding")
	f.change(id, model.Change{Paused: new(true)})
	f.check(os.Rename(filepath.Join(f.cfg.Dir, "old"), filepath.Join(f.cfg.Dir, "new")))
	f.check(os.Symlink("new", filepath.Join(f.cfg.Dir, "old")))
	f.add(second, model.Add{Dir: "new"})
	f.waitForList("m paused, m seeding")
	f.removeWithData(second, "Removed m. Deleted no file, and kept 1 that m uses.")
}

func TestEditsOutliveRestartsAndResumes(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	files := folder{"mine/a": pieces("a"), "got/a": pieces("b")}
	mine, got := f.seedTorrent(folder{"mine/a": pieces("a")}, create.Options{}), f.seedTorrent(folder{"got/a": pieces("b")}, create.Options{})
	f.write(f.cfg.Dir, folder{"mine/a": pieces("a")})
	f.add(mine, model.Add{})
	f.add(got, model.Add{})
	f.waitForList("mine seeding, got seeding")
	change := func(c model.Change) {
		f.change(nameOf(mine), c)
		f.change(nameOf(got), c)
	}
	change(model.Change{Paused: new(true)})
	edited := folder{"mine/a": "edited", "got/a": "edited too"}
	f.write(f.cfg.Dir, edited)
	change(model.Change{Paused: new(false)})
	f.waitForList("mine failed, got failed")
	f.restart(nil)
	f.waitForList("mine failed, got failed")
	f.checkDir(edited)

	change(model.Change{Paused: new(false)})
	f.waitForList("mine failed, got seeding")
	f.checkDir(folder{"mine/a": "edited", "got/a": files["got/a"], "got/a.old": "edited too"})
	change(model.Change{Repair: true})
	f.waitForList("mine seeding, got seeding")
	files["mine/a.old"], files["got/a.old"] = "edited", "edited too"
	f.checkDir(files)
}

func TestASeedNoticesThatItsFileGoesAndComesBack(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	id := f.add(f.seedTorrent(folder{"t/a": pieces("a"), "t/b": pieces("b")}, create.Options{}), model.Add{})
	f.waitForList("t seeding")
	path, away := filepath.Join(f.cfg.Dir, "t/a"), filepath.Join(f.cfg.Dir, "away")
	f.check(os.Rename(path, away))
	if line := f.waitForList("t failed")[0]; line.Progress != 0.5 {
		t.Errorf("it lists %+v", line)
	}
	f.check(os.Rename(away, path))
	f.waitForList("t seeding")

	skip := func(pattern string) {
		f.check(f.changeFiles(id, model.FileChange{Priority: agent.Skip, Patterns: []string{pattern}}))
	}
	f.check(os.Remove(path))
	f.waitForList("t failed")
	skip("a")
	f.waitForList("t seeding")
	f.checkDir(folder{"t/b": pieces("b")})
	skip("b")
	f.waitForList("t idle")
}

func TestWhatIsDownloadedIsNeverTakenFromTheWatchedFolder(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	f.cfg.Watch = f.cfg.Dir
	f.restart(nil)
	inner := f.seedTorrent(folder{"inner": pieces("i")}, create.Options{})
	outer := f.seedTorrent(folder{"a.torrent": string(inner.File)}, create.Options{})
	f.add(outer, model.Add{})
	f.waitForList("a.torrent seeding")
	// The folder is read in order, so once a later file is taken the download has been passed over.
	drop := func(name string) {
		f.write(f.cfg.Watch, folder{name + ".torrent": string(f.seedTorrent(folder{name: pieces(name)}, create.Options{}).File)})
	}
	drop("y")
	f.waitForList("a.torrent seeding, y seeding")
	f.cfg.Watch = ""
	f.restart(nil)
	_, err := f.Remove(t.Context(), nameOf(outer), false)
	f.check(err)
	f.check(os.Chtimes(filepath.Join(f.cfg.Dir, "a.torrent"), time.Time{}, time.Now().Add(time.Hour)))
	f.cfg.Watch = f.cfg.Dir
	f.restart(nil)
	drop("z")
	f.waitForList("y seeding, z seeding")
	if _, err := os.Stat(filepath.Join(f.cfg.Dir, "a.torrent")); err != nil {
		t.Error(err)
	}
}

func TestATildeIsTheHomeFolder(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("USERPROFILE", os.Getenv("HOME"))
	f := newFixture(t, nil)
	f.add(f.seedFile("a"), model.Add{Dir: "~/Downloads"})
	if got, want := f.waitForList("a seeding")[0].Dir, filepath.Join(os.Getenv("HOME"), "Downloads"); got != want {
		t.Errorf("it is in %s, want %s", got, want)
	}
}
