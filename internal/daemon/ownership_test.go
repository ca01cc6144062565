package daemon

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/internal/agent"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

func TestTwoReleasesShareWhatIsEqual(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	both := folder{"m/a": pieces("a"), "m/b": pieces("b") + "tail", "m/new": "new"}
	first := r.release(folder{"m/a": both["m/a"], "m/b": both["m/b"], "m/old": "old"}, store.CreateOptions{})
	second := r.release(both, store.CreateOptions{PieceLength: 2 * pieceLength})
	r.userAdds(first, model.Add{})
	r.shows("m seeding")
	r.userAdds(second, model.Add{Paused: true})
	r.restart(nil)
	r.removes(first, "Removed m. Deleted 1 file, and kept 2 that m uses.")
	r.check(r.change(r.job(second), model.Change{Paused: new(false)}))
	r.shows("m seeding")
	r.has(both)
	r.removes(second, "Removed m. Deleted 3 files.")
	r.has(folder{})
}

func TestSharersThatAreRemovedAtOnceLeaveNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	files := folder{"m/a": pieces("a"), "m/b": pieces("b")}
	r.write(r.cfg.Dir, files)
	var jobs []*job
	for _, length := range []int64{pieceLength, 2 * pieceLength} {
		jobs = append(jobs, r.userAdds(r.release(files, store.CreateOptions{PieceLength: length}), model.Add{}))
	}
	r.shows("m seeding, m seeding")
	var removing errgroup.Group
	for _, j := range jobs {
		removing.Go(func() error {
			_, err := r.remove(t.Context(), j, true)
			return err
		})
	}
	r.check(removing.Wait())
	r.has(folder{})
}

func TestAConflictIsSettledOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	old, next := folder{"m/a": pieces("a"), "m/w": pieces("w")}, folder{"m/a": pieces("a"), "m/w": pieces("x")}
	first := r.release(old, store.CreateOptions{})
	r.userAdds(first, model.Add{})
	r.shows("m seeding")

	// The metadata shows this conflict, even through another path to the folder.
	alias := filepath.Join(t.TempDir(), "alias")
	r.check(os.Symlink(r.cfg.Dir, alias))
	alike := r.release(next, store.CreateOptions{})
	_, _, err := r.add(t.Context(), alike, model.Add{Dir: alias, MoveAside: true})
	r.refuses(err, `belongs to the torrent "m"`)
	j := r.userAdds(alike, model.Add{Only: []string{"a"}})
	r.refuses(r.changeFiles(t.Context(), j, model.FileChange{Priority: agent.Normal, Patterns: []string{"w"}}), "belongs to")
	r.shows("m seeding, m seeding")
	r.removes(alike, "Removed m. Deleted no file, and kept 2 that m uses.")

	// Only the content shows this one, and a link has no metadata yet.
	second := r.release(next, store.CreateOptions{PieceLength: 2 * pieceLength})
	r.userAdds(second, model.Add{MoveAside: true})
	r.userAdds(agent.Source{Magnet: alike.Magnet}, model.Add{})
	for range 2 {
		r.shows("m seeding, m failed, m failed")
		r.has(old)
		r.restart(nil)
	}
	r.removes(alike, "Removed m. Deleted no file, and kept 2 that m uses.")
	r.removes(first, "Removed m. Deleted 2 files.")
	r.check(r.change(r.job(second), model.Change{Paused: new(false)}))
	r.shows("m seeding")
	r.has(next)
}

func TestASharerIsFoundThroughALinkThatWasMadeLater(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	files := folder{"m/a": pieces("a")}
	first, second := r.release(files, store.CreateOptions{}), r.release(files, store.CreateOptions{PieceLength: 2 * pieceLength})
	j := r.userAdds(first, model.Add{Dir: "old"})
	r.shows("m seeding")
	r.check(r.change(j, model.Change{Paused: new(true)}))
	r.check(os.Rename(filepath.Join(r.cfg.Dir, "old"), filepath.Join(r.cfg.Dir, "new")))
	r.check(os.Symlink("new", filepath.Join(r.cfg.Dir, "old")))
	r.userAdds(second, model.Add{Dir: "new"})
	r.shows("m paused, m seeding")
	r.removes(second, "Removed m. Deleted no file, and kept 1 that m uses.")
}

func TestEditsOutliveRestartsAndResumes(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	files := folder{"mine/a": pieces("a"), "got/a": pieces("b")}
	mine, got := r.release(folder{"mine/a": pieces("a")}, store.CreateOptions{}), r.release(folder{"got/a": pieces("b")}, store.CreateOptions{})
	r.write(r.cfg.Dir, folder{"mine/a": pieces("a")})
	r.userAdds(mine, model.Add{})
	r.userAdds(got, model.Add{})
	r.shows("mine seeding, got seeding")
	change := func(c model.Change) {
		r.check(r.change(r.job(mine), c))
		r.check(r.change(r.job(got), c))
	}
	change(model.Change{Paused: new(true)})
	edited := folder{"mine/a": "edited", "got/a": "edited too"}
	r.write(r.cfg.Dir, edited)
	change(model.Change{Paused: new(false)})
	r.shows("mine failed, got failed")
	r.restart(nil)
	r.shows("mine failed, got failed")
	r.has(edited)

	change(model.Change{Paused: new(false)})
	r.shows("mine failed, got seeding")
	r.has(folder{"mine/a": "edited", "got/a": files["got/a"], "got/a.old": "edited too"})
	change(model.Change{Repair: true})
	r.shows("mine seeding, got seeding")
	files["mine/a.old"], files["got/a.old"] = "edited", "edited too"
	r.has(files)
}

func TestASeedNoticesThatItsFileGoesAndComesBack(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	j := r.userAdds(r.release(folder{"t/a": pieces("a"), "t/b": pieces("b")}, store.CreateOptions{}), model.Add{})
	r.shows("t seeding")
	path, away := filepath.Join(r.cfg.Dir, "t/a"), filepath.Join(r.cfg.Dir, "away")
	r.check(os.Rename(path, away))
	if line := r.shows("t failed")[0]; line.Progress != 0.5 {
		t.Errorf("it lists %+v", line)
	}
	r.check(os.Rename(away, path))
	r.shows("t seeding")

	skip := func(pattern string) {
		r.check(r.changeFiles(t.Context(), j, model.FileChange{Priority: agent.Skip, Patterns: []string{pattern}}))
	}
	r.check(os.Remove(path))
	r.shows("t failed")
	skip("a")
	r.shows("t seeding")
	r.has(folder{"t/b": pieces("b")})
	skip("b")
	r.shows("t idle")
}

func TestWhatIsDownloadedIsNeverTakenFromTheWatchedFolder(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	r.cfg.Watch = r.cfg.Dir
	r.restart(nil)
	inner := r.release(folder{"inner": pieces("i")}, store.CreateOptions{})
	outer := r.release(folder{"a.torrent": string(inner.File)}, store.CreateOptions{})
	r.userAdds(outer, model.Add{})
	r.shows("a.torrent seeding")
	// The folder is read in order, so once a later file is taken the download has been passed over.
	dropped := func(name string) {
		r.write(r.cfg.Watch, folder{name + ".torrent": string(r.release(folder{name: pieces(name)}, store.CreateOptions{}).File)})
	}
	dropped("y")
	r.shows("a.torrent seeding, y seeding")
	r.cfg.Watch = ""
	r.restart(nil)
	_, err := r.remove(t.Context(), r.job(outer), false)
	r.check(err)
	r.check(os.Chtimes(filepath.Join(r.cfg.Dir, "a.torrent"), time.Time{}, time.Now().Add(time.Hour)))
	r.cfg.Watch = r.cfg.Dir
	r.restart(nil)
	dropped("z")
	r.shows("y seeding, z seeding")
	if _, err := os.Stat(filepath.Join(r.cfg.Dir, "a.torrent")); err != nil {
		t.Error(err)
	}
}

func TestATildeIsTheHomeFolder(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("USERPROFILE", os.Getenv("HOME"))
	r := newRig(t, nil)
	r.userAdds(r.offer("a"), model.Add{Dir: "~/Downloads"})
	if got, want := r.shows("a seeding")[0].Dir, filepath.Join(os.Getenv("HOME"), "Downloads"); got != want {
		t.Errorf("it is in %s, want %s", got, want)
	}
}
