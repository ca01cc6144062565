package daemon

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"hither/internal/agent"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

// The values are as the first release wrote them.
func TestAFolderInTheFirstFormatOpensWhole(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	mine := r.release(folder{"mine/a": pieces("a"), "mine/e": ""}, store.CreateOptions{})
	got := r.release(folder{"got/a": pieces("b"), "got/b": pieces("c")}, store.CreateOptions{})
	r.stop()
	r.cfg.Folder, r.cfg.Trackers = t.TempDir(), []string{"http://127.0.0.1:1/config"}
	files := folder{"mine/a": pieces("a"), "mine/e": "", "got/b": pieces("c")}
	r.write(r.cfg.Dir, files)
	modified := func(name string) int64 {
		found, err := os.Stat(filepath.Join(r.cfg.Dir, name))
		r.check(err)
		return found.ModTime().UnixNano()
	}
	first := contents{}
	keep := func(src agent.Source, entry, record string) {
		id := src.Info.ID()
		first.set(entries, string(id[:]), fmt.Appendf(nil, entry, r.cfg.Dir))
		first.set(records, string(id[:]), []byte(record))
		r.write(r.cfg.Folder, folder{"torrents/" + id.String() + ".torrent": string(src.File), "version": "1\n"})
	}
	keep(mine, `{"dir":%q,"added":"2026-01-02T03:04:05Z","order":2.5,"ratio_limit":2,"wanted":65536,"missing":0,"complete":true,"by_tier":[0,0,0,0,0,0,0,0],"uploaded":7}`,
		fmt.Sprintf(`{"pieces":[15],"files":[%d,0],"staging":0}`, modified("mine/a")))
	keep(got, `{"link":"magnet:?xt=urn:btih:`+got.Info.ID().String()+`","learned":true,"dir":%q,"trackers":["http://127.0.0.1:1/config","http://127.0.0.1:1/own"],`+
		`"added":"2026-01-02T03:04:06Z","priorities":["skip","high"],"order":1,"wanted":65536,"missing":0,"complete":true,"by_tier":[0,0,0,0,0,0,0,65536],"uploaded":0}`,
		fmt.Sprintf(`{"pieces":[240],"files":[0,%d],"staging":0}`, modified("got/b")))
	first.set(own, ledgerKey, []byte(`{"settings":{"download_limit":200000,"price":0.5,"border":"pop"},"by_tier":[0,0,0,0,0,0,0,65536],"uploaded":7}`))
	r.check(writeDatabase(filepath.Join(r.cfg.Folder, DatabaseFile), first))
	if data, err := os.ReadFile(filepath.Join(r.cfg.Folder, DatabaseFile)); err != nil || len(salvage(data)[entries]) != 2 || len(salvage(data)[records]) != 2 {
		t.Errorf("recovery would not find its values: %v", err)
	}

	for range 2 { // The second start reads what the first has converted.
		r.restart(nil)
		list, summary := r.shows("got seeding, mine seeding"), r.summary()
		listed, _, err := r.files(r.job(got), Paged{})
		r.check(err)
		if list[0].BytesByTier["world"] != 65536 || list[1].Uploaded != 7 || listed[0].Priority != agent.Skip || listed[1].Priority != agent.High ||
			summary.Uploaded != 7 || *summary.Settings.DownloadLimit != 200000 || !slices.Equal(r.job(got).Trackers, []string{"http://127.0.0.1:1/own"}) {
			t.Errorf("it has %+v, %+v and %+v", list, listed, summary)
		}
		r.has(files)
	}
	if version, _ := os.ReadFile(filepath.Join(r.cfg.Folder, versionFile)); string(version) != "2\n" {
		t.Errorf("the version is %q", version)
	}
	r.write(r.cfg.Dir, folder{"mine/a": "edited", "got/b": "edited"})
	r.shows("got failed, mine failed")
	r.check(r.change(r.job(mine), model.Change{Paused: new(false)}))
	r.check(r.change(r.job(got), model.Change{Paused: new(false)}))
	r.shows("got seeding, mine failed")
}

func TestADamagedDatabaseGivesAnErrorAndIsRebuilt(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	const torrents, page = 30, 4096
	var sources []agent.Source
	for i := range torrents {
		sources = append(sources, r.release(folder{fmt.Sprint("t", i): "content"}, store.CreateOptions{}))
		r.userAdds(sources[i], model.Add{Paused: true, Dir: "chosen"})
	}
	_, err := r.remove(t.Context(), r.job(sources[0]), false)
	r.check(err)
	r.stop()
	path := filepath.Join(r.cfg.Folder, DatabaseFile)
	good, err := os.ReadFile(path)
	r.check(err)

	// reopen returns how many torrents have kept their folder, or -1 if the damage went unnoticed.
	reopen := func(data []byte) (intact int) {
		r.check(os.Remove(path)) // A new file has no lock that a panic has left behind.
		r.check(os.WriteFile(path, data, 0o600))
		cfg := r.cfg
		d, err := Open(cfg)
		if err == nil {
			r.check(d.Close())
			return -1
		} else if r.refuses(err, "--recover"); !errors.Is(err, errDamaged) {
			t.Fatal(err)
		}
		r.check(errors.Join(os.Remove(path), os.WriteFile(path, data, 0o600)))
		cfg.Recover = true
		d, err = Open(cfg)
		r.check(err)
		defer d.Close()
		if r.check(os.Remove(path + ".damaged")); len(d.jobs) != torrents-1 {
			t.Fatalf("%d torrents are listed", len(d.jobs))
		}
		return len(slices.DeleteFunc(d.jobs, func(j *job) bool { return filepath.Base(j.Dir) != "chosen" || !j.Paused }))
	}
	if intact := reopen(slices.Concat(make([]byte, 2*page), good[2*page:])); intact != torrents-1 {
		t.Errorf("without its first pages, %d torrents are intact", intact)
	}
	if intact := reopen(bytes.ReplaceAll(good, []byte("chosen"), []byte("chozen"))); intact != 0 {
		t.Errorf("with a letter of each folder changed, %d torrents are intact", intact)
	}
	r.check(os.Remove(path))
	_, err = Open(r.cfg)
	r.refuses(err, "empty or gone")
	r.write(r.cfg.Folder, folder{DatabaseFile: "", versionFile: "\x00\x00"})
	for _, size := range []int{0, 100, 2 * page, 4 * page} {
		if reopen(good[:size]) < 0 {
			t.Errorf("a file of %d bytes passes", size)
		}
	}
	random, noticed := rand.New(rand.NewPCG(7, 8)), 0
	for range 60 {
		data := slices.Clone(good)
		for range 3 { // The start of a page says what the rest is.
			at := random.IntN(len(data)/page)*page + random.IntN(48)
			for i := range 1 + random.IntN(8) {
				data[at+i] = byte(random.Uint32())
			}
		}
		if reopen(data) >= 0 {
			noticed++
		}
	}
	if noticed == 0 {
		t.Error("no damage was noticed")
	}
}

func TestARemovalThatCannotBeCommittedHoldsUntilItIsAddedAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, nil)
	file, link := r.release(folder{"a": pieces("a")}, store.CreateOptions{}), r.offer("b")
	r.userAdds(file, model.Add{Paused: true})
	r.userAdds(link, model.Add{Paused: true})
	r.db.committing.Lock()
	r.check(r.db.bolt.Close()) // Every commit fails from now on.
	r.db.committing.Unlock()
	r.removes(file, "Removed a. Deleted no file.")
	r.removes(link, "Removed "+link.Magnet.ID().String()+". Deleted no file.")
	r.db.failing.Store(false) // Or the daemon would try again as it stops, and fail.
	r.restart(nil)
	r.shows("")
	r.userAdds(file, model.Add{})
	r.restart(nil)
	r.shows("a seeding")
}
