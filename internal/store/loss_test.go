package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"hither/internal/store/localfs"
)

// album is three files of which the first two share a piece, and an empty one.
func album(t *testing.T) (*fixture, listing) {
	x := newFixture(t, filepath.Join(t.TempDir(), "dir"), 4, plain("t/a", "aaaaaa"), plain("t/b", "bbbbbb"), plain("t/c", "cccc"), plain("t/empty", ""))
	return x, listing{"t/a": "aaaaaa", "t/b": "bbbbbb", "t/c": "cccc", "t/empty": ""}
}

// fetched is an album that the torrent has made.
func fetched(t *testing.T) (*fixture, listing) {
	x, whole := album(t)
	s := x.open("....")
	x.fetch(s, 0, 1, 2, 3)
	x.close(s)
	return x, whole
}

// alreadyWhole is an album that was whole before the torrent came.
func alreadyWhole(t *testing.T) (*fixture, listing) {
	x, whole := album(t)
	put(t, x.dir, whole)
	x.close(x.open("xxxx"))
	return x, whole
}

func (x *fixture) path(name string) string { return filepath.Join(x.dir, name) }

// A foundLoss is not an error itself, so that a test need not use it.
type foundLoss struct{ err *LossError }

func (x *fixture) expectLoss(want Loss, needs Repair) foundLoss {
	x.t.Helper()
	_, err := x.tryOpen(true)
	loss, ok := errors.AsType[*LossError](err)
	if !ok || loss.Loss != want || loss.Needs != needs {
		x.t.Fatalf("Open gave %+v, want the loss %d that needs the repair %d", err, want, needs)
	}
	return foundLoss{loss}
}

func touch(t *testing.T, path string) {
	must(t, os.Chtimes(path, time.Time{}, time.Now().Add(time.Hour)))
}

func TestNoLossIsRepairedWithoutConsent(t *testing.T) {
	damages := map[string]struct {
		do   func(t *testing.T, x *fixture)
		want Loss
	}{
		"edited":                  {func(t *testing.T, x *fixture) { put(t, x.dir, listing{"t/c": "my own work"}) }, Changed},
		"edited to the same size": {func(t *testing.T, x *fixture) { corrupt(t, x.path("t/c"), time.Minute) }, Changed},
		"an empty file filled":    {func(t *testing.T, x *fixture) { put(t, x.dir, listing{"t/empty": "notes"}) }, Changed},
		"deleted":                 {func(t *testing.T, x *fixture) { must(t, os.Remove(x.path("t/a"))) }, Gone},
		"an empty file deleted":   {func(t *testing.T, x *fixture) { must(t, os.Remove(x.path("t/empty"))) }, Gone},
		"the folder deleted":      {func(t *testing.T, x *fixture) { must(t, os.RemoveAll(x.path("t"))) }, Gone},
	}
	for name, damage := range damages {
		for needs, start := range map[Repair]func(*testing.T) (*fixture, listing){RepairMade: fetched, RepairAll: alreadyWhole} {
			t.Run(name, func(t *testing.T) {
				x, whole := start(t)
				damage.do(t, x)
				damaged := visible(t, x.dir)
				for x.repair = RepairNothing; x.repair < needs; x.repair++ {
					x.expectLoss(damage.want, needs)
					x.expect(damaged)
				}
				s, err := x.tryOpen(false)
				must(t, err)
				x.close(s)
				x.repair = RepairNothing // The record now has the user's consent.
				s, err = x.tryOpen(false)
				must(t, err)
				x.finish(s)
				for name, data := range damaged {
					if data != whole[name] {
						whole[name+".old"] = data
					}
				}
				x.expect(whole)
			})
		}
	}
}

func TestAnEditThatKeepsTheTimeIsNoticed(t *testing.T) {
	x, _ := alreadyWhole(t)
	if x.record.Files[2].Stamp.Changed == 0 {
		t.Skip("this system does not tell when a file was last changed")
	}
	for before := x.record.Files[2].Stamp; ; { // The clock of a file system may not have moved yet.
		corrupt(t, x.path("t/c"), 0)
		if found, err := os.Stat(x.path("t/c")); err != nil || localfs.StampOf(found) != before {
			break
		}
	}
	x.expectLoss(Changed, RepairAll)
}

func TestANewTimeAloneChangesNothing(t *testing.T) {
	x, whole := fetched(t)
	for name := range whole {
		touch(t, x.path(name))
	}
	x.close(x.open("xxxx"))
	x.expect(whole)

	s := x.open("xxxx")
	defer s.Close()
	touch(t, x.path("t/b"))
	_, suspects := s.Suspects(10)
	if len(suspects) != 1 || suspects[0] != 1 {
		t.Fatalf("the suspects are %v", suspects)
	}
	must(t, s.WaitUntilQuiet(t.Context(), suspects))
	must(t, s.Recheck(t.Context(), suspects))
	_, suspects = s.Suspects(10)
	if len(suspects) > 0 {
		t.Errorf("%v are still suspects", suspects)
	}
}

func TestAFileThatIsReplacedWhileOpenIsFound(t *testing.T) {
	x, _ := fetched(t)
	s := x.open("xxxx")
	defer s.Close()
	x.expectRead(s, 12, "cccc") // This keeps the old one open.
	put(t, x.dir, listing{"draft": "CCCC"})
	touch(t, x.path("draft"))
	must(t, os.Rename(x.path("draft"), x.path("t/c")))
	_, suspects := s.Suspects(10)
	must(t, s.WaitUntilQuiet(t.Context(), suspects))
	wantError(t, s.Recheck(t.Context(), suspects), "c: it changed while in use")
}

func TestAFolderThatMovesWhileOpenCountsAsGone(t *testing.T) {
	x, _ := fetched(t)
	s := x.open("xxxx")
	defer s.Close()
	x.expectRead(s, 12, "cccc")
	must(t, os.Rename(x.dir, x.dir+".moved"))
	_, suspects := s.Suspects(10)
	if loss, ok := errors.AsType[*LossError](s.WaitUntilQuiet(t.Context(), suspects)); !ok || loss.Loss != Gone {
		t.Errorf("the loss is %+v", loss)
	}
}

func TestASkippedFileMayBeLostAndItsNeighbourStaysWhole(t *testing.T) {
	for _, edit := range []string{"", "edited", "edited at length"} {
		x, whole := alreadyWhole(t)
		whole["t/a"] = edit
		if edit == "" {
			must(t, os.Remove(x.path("t/a")))
			delete(whole, "t/a")
		} else {
			put(t, x.dir, listing{"t/a": edit})
			touch(t, x.path("t/a"))
		}
		x.selectOnly(1, 2, 3)
		s := x.open("..xx")
		if _, staged := os.Stat(x.staging()); !s.Complete() || !s.Skip()[1] || staged == nil {
			t.Errorf("with %q it wants the pieces %v", edit, s.Skip())
		}
		x.expectFile(s, 1, "bbbbbb", "")
		x.close(s)

		touch(t, x.path("t/b"))
		s = x.open("..xx")
		if _, suspects := s.Suspects(10); len(suspects) > 0 {
			t.Errorf("with %q the suspects are %v", edit, suspects)
		}
		x.expectFile(s, 1, "", "cannot verify")
		x.close(s)
		x.expect(whole)

		x.skip, x.repair = nil, RepairAll
		x.finish(x.open("..xx"))
		if found := visible(t, x.dir); found["t/a"] != "aaaaaa" || found["t/b.old"] != "" {
			t.Errorf("with %q a repair leaves %q", edit, found)
		}
	}
}

// expectFile reads a whole file, or fails with that cause.
func (x *fixture) expectFile(s *Files, index int, want, cause string) {
	x.t.Helper()
	got := make([]byte, x.info.Files[index].Size)
	r, err := s.OpenWhole(index)
	if err == nil {
		_, err = r.ReadAt(got, 0)
		must(x.t, r.Close())
	}
	if cause != "" {
		wantError(x.t, err, cause)
		return
	}
	must(x.t, err)
	if string(got) != want {
		x.t.Fatalf("read %q, want %q", got, want)
	}
}

func TestAReaderFindsAChangeThatLeftNoNewStamp(t *testing.T) {
	x, _ := fetched(t)
	put(t, x.dir, listing{"t/b": "bbbbb?"})
	found, err := os.Stat(x.path("t/b"))
	must(t, err)
	x.record.Files[1].Stamp = localfs.StampOf(found)
	x.expectFile(FromRecord(x.content, x.record), 1, "", "b: it changed while in use")
	x.expectFile(FromRecord(x.content, x.record), 0, "aaaaaa", "")
}

func TestAFileThatWasOnlyServedIsNotReplacedWhenSelected(t *testing.T) {
	x, whole := album(t)
	put(t, x.dir, whole)
	x.selectOnly(0, 1)
	s := x.open("xxxx")
	corrupt(t, x.path("t/c"), time.Minute)
	if _, err := s.Select(t.Context(), []int{2}); !errors.Is(err, ErrReopen) {
		t.Errorf("to select it gave %v", err)
	}
	x.close(s)
	x.close(x.open("xxx."))
	x.skip = nil
	x.expectLoss(Changed, RepairAll)
	must(t, os.Remove(x.path("t/c")))
	x.finish(x.open("xxx."))
}

func TestABrokenLinkIsWaitedFor(t *testing.T) {
	for _, name := range []string{".", "t"} {
		x, _ := album(t)
		target := filepath.Join(t.TempDir(), "later")
		must(t, os.MkdirAll(filepath.Dir(x.path(name)), 0o777))
		symlink(t, target, x.path(name))
		loss := x.expectLoss(Unmounted, RepairAll).err
		if before := loss.MayBeOver(); os.Mkdir(target, 0o777) != nil || before || !loss.MayBeOver() {
			t.Errorf("the target of %s is not waited for", name)
		}
	}
}

func TestAnUnfinishedDownloadWhoseFolderIsGoneDoesNotStartOver(t *testing.T) {
	x, _ := album(t)
	s := x.open("....")
	x.fetch(s, 0)
	x.close(s)
	must(t, os.Rename(x.dir, x.dir+".moved"))
	x.expectLoss(Gone, RepairMade)
}

func TestContentThatWasThereWhenAddedIsTheUsersThoughNeverChecked(t *testing.T) {
	x, whole := album(t)
	put(t, x.dir, whole)
	var err error
	x.record, err = Inspect(x.dir, x.content, nil)
	must(t, err)
	corrupt(t, x.path("t/c"), time.Minute)
	x.expectLoss(Changed, RepairAll)
}

func TestALossMayBeMendedOnceTheFileIsBack(t *testing.T) {
	x, _ := fetched(t)
	must(t, os.Rename(x.path("t/c"), x.path("away")))
	loss := x.expectLoss(Gone, RepairMade).err
	put(t, x.dir, listing{"t/c": "cc"})
	for range 2 {
		if loss.MayBeOver() {
			t.Error("half a file counts")
		}
	}
	must(t, os.Rename(x.path("away"), x.path("t/c")))
	if loss.MayBeOver() || !loss.MayBeOver() {
		t.Error("the file must count at the second look, and no sooner")
	}
	must(t, x.open("xxxx").Close())
}

func TestNothingIsFetchedOntoABareMountPoint(t *testing.T) {
	x, _ := album(t)
	point := localfs.RealPath(filepath.Dir(x.dir))
	x.record = &Record{Placement: Placement{Dir: localfs.RealPath(x.dir), Mounts: []string{point}}}
	if loss := x.expectLoss(Unmounted, RepairAll).err; loss.mount != point {
		t.Errorf("it waits for %q", loss.mount)
	}
	if _, err := Remove(t.Context(), x.dir, x.content, x.options()); err == nil {
		t.Error("a removal passes for done")
	}
	if made, _ := os.ReadDir(point); len(made) > 0 {
		t.Errorf("it has made %v", made)
	}

	x, _ = fetched(t) // The content has been moved to a plain folder of the same path.
	x.record.Mounts = []string{localfs.RealPath(x.dir)}
	must(t, x.open("xxxx").Close())
}

func TestARecordOfTheFirstFormat(t *testing.T) {
	x, whole := alreadyWhole(t)
	first := RecordV1{Pieces: x.record.Pieces, Files: make([]int64, 4)}
	for i := range 3 {
		first.Files[i] = x.record.Files[i].Stamp.Modified
	}
	x.record = first.Upgrade(x.dir, x.info.Files, History{Skip: make([]bool, 4), Complete: true})
	must(t, os.Rename(x.dir, x.dir+".unmounted"))
	x.expectLoss(Unmounted, RepairAll)
	must(t, os.Rename(x.dir+".unmounted", x.dir))
	must(t, x.open("xxxx").Close())
	x.expect(whole)
	must(t, os.Remove(x.path("t/a")))
	x.expectLoss(Gone, RepairAll)
}

func TestARivalsFileIsSharedIfEqualAndNeverMoved(t *testing.T) {
	for theirs, want := range map[string]string{"bbbbbb": "", "BBbbbb": "when whole", "bbbbBB": "at once", "bbb": "at once"} {
		x, whole := album(t)
		put(t, x.dir, listing{"t/b": theirs})
		x.rivals = map[int]Rival{1: {Name: "v1", Whole: true}}
		s, err := x.tryOpen(true)
		got := "at once"
		if err == nil {
			got = ""
			for piece, have := range s.Have() {
				if !have && err == nil {
					err = x.tryFetch(s, piece)
				}
			}
			must(t, s.Close())
			if err != nil {
				got = "when whole"
			}
		}
		if _, refused := errors.AsType[*ConflictError](err); got != want || refused != (want != "") {
			t.Errorf("with %s: refused %q, want %q: %v", theirs, got, want, err)
		}
		if found := visible(t, x.dir); found["t/b"] != theirs || found["t/b.old"] != "" || want == "" && len(found) != len(whole) {
			t.Errorf("with %s the folder holds %q", theirs, found)
		}
	}
}
