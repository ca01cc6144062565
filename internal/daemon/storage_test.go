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

	"go.etcd.io/bbolt"

	"hither/internal/agent"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/store/create"
)

// writeRawDatabase stores values, which are given by bucket and key, exactly as they are.
func writeRawDatabase(path string, values map[string]map[string]string) error {
	db, err := bbolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	defer db.Close()
	return db.Update(func(tx *bbolt.Tx) (err error) {
		for name, byKey := range values {
			bucket, failure := tx.CreateBucket([]byte(name))
			if failure != nil {
				return failure
			}
			for key, value := range byKey {
				err = errors.Join(err, bucket.Put([]byte(key), []byte(value)))
			}
		}
		return err
	})
}

// The values are as the first release wrote them.
func TestAFolderInTheFirstFormatOpensWhole(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	mine := f.seedTorrent(folder{"mine/a": pieces("a"), "mine/e": ""}, create.Options{})
	got := f.seedTorrent(folder{"got/a": pieces("b"), "got/b": pieces("c")}, create.Options{})
	f.check(f.stop())
	f.cfg.Folder, f.cfg.Trackers = t.TempDir(), []string{"http://127.0.0.1:1/config"}
	files := folder{"mine/a": pieces("a"), "mine/e": "", "got/b": pieces("c")}
	f.write(f.cfg.Dir, files)
	modified := func(name string) int64 {
		found, err := os.Stat(filepath.Join(f.cfg.Dir, name))
		f.check(err)
		return found.ModTime().UnixNano()
	}
	values := map[string]map[string]string{"entries": {}, "records": {}, "daemon": {}}
	keep := func(src agent.Source, entry, record string) {
		id := src.Info.ID()
		values["entries"][string(id[:])] = fmt.Sprintf(entry, f.cfg.Dir)
		values["records"][string(id[:])] = record
		f.write(f.cfg.Folder, folder{"torrents/" + id.String() + ".torrent": string(src.File), "version": "1\n"})
	}
	keep(mine, `{"dir":%q,"added":"2026-01-02T03:04:05Z","order":2.5,"ratio_limit":2,"wanted":65536,"missing":0,"complete":true,"by_tier":[0,0,0,0,0,0,0,0],"uploaded":7}`,
		fmt.Sprintf(`{"pieces":[15],"files":[%d,0],"staging":0}`, modified("mine/a")))
	keep(got, `{"link":"magnet:?xt=urn:btih:`+got.Info.ID().String()+`","learned":true,"dir":%q,"trackers":["http://127.0.0.1:1/config","http://127.0.0.1:1/own"],`+
		`"added":"2026-01-02T03:04:06Z","priorities":["skip","high"],"order":1,"wanted":65536,"missing":0,"complete":true,"by_tier":[0,0,0,0,0,0,0,65536],"uploaded":0}`,
		fmt.Sprintf(`{"pieces":[240],"files":[0,%d],"staging":0}`, modified("got/b")))
	values["daemon"]["ledger"] = `{"settings":{"download_limit":200000,"price":0.5,"border":"pop"},"by_tier":[0,0,0,0,0,0,0,65536],"uploaded":7}`
	f.check(writeRawDatabase(filepath.Join(f.cfg.Folder, database.File), values))

	for range 2 { // The second start reads what the first has converted.
		f.restart(nil)
		list, summary := f.waitForList("got seeding, mine seeding"), f.Summary()
		page, err := f.Files(nameOf(got), Page{})
		f.check(err)
		listed := page.Files
		if list[0].BytesByTier["world"] != 65536 || list[1].Uploaded != 7 || listed[0].Priority != agent.Skip || listed[1].Priority != agent.High ||
			summary.Uploaded != 7 || *summary.Settings.DownloadLimit != 200000 || !slices.Equal(f.job(nameOf(got)).Trackers, []string{"http://127.0.0.1:1/own"}) {
			t.Errorf("it has %+v, %+v and %+v", list, listed, summary)
		}
		f.checkDir(files)
	}
	if version, _ := os.ReadFile(filepath.Join(f.cfg.Folder, "version")); string(version) != "2\n" {
		t.Errorf("the version is %q", version)
	}
	f.write(f.cfg.Dir, folder{"mine/a": "edited", "got/b": "edited"})
	f.waitForList("got failed, mine failed")
	f.change(nameOf(mine), model.Change{Paused: new(false)})
	f.change(nameOf(got), model.Change{Paused: new(false)})
	f.waitForList("got seeding, mine failed")
}

func TestADamagedDatabaseGivesAnErrorAndIsRebuilt(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	const torrents, page = 30, 4096
	var sources []agent.Source
	for i := range torrents {
		sources = append(sources, f.seedTorrent(folder{fmt.Sprint("t", i): "content"}, create.Options{}))
		f.add(sources[i], model.Add{Paused: true, Dir: "chosen"})
	}
	_, err := f.Remove(t.Context(), nameOf(sources[0]), false)
	f.check(err)
	f.check(f.stop())
	path := filepath.Join(f.cfg.Folder, database.File)
	good, err := os.ReadFile(path)
	f.check(err)

	// reopen returns how many torrents have kept their folder, or -1 if the damage went unnoticed.
	reopen := func(data []byte) (intact int) {
		f.check(os.Remove(path)) // A new file has no lock that a panic has left behind.
		f.check(os.WriteFile(path, data, 0o600))
		cfg := f.cfg
		d, err := Open(cfg)
		if err == nil {
			f.check(d.Close())
			return -1
		}
		f.checkError(err, "--recover")
		if !errors.Is(err, database.ErrDamaged) {
			t.Fatal(err)
		}
		f.check(errors.Join(os.Remove(path), os.WriteFile(path, data, 0o600)))
		cfg.Recover = true
		d, err = Open(cfg)
		f.check(err)
		defer d.Close()
		f.check(os.Remove(path + ".damaged"))
		if len(d.table.list.jobs) != torrents-1 {
			t.Fatalf("%d torrents are listed", len(d.table.list.jobs))
		}
		return len(slices.DeleteFunc(d.table.list.jobs, func(j *job) bool { return filepath.Base(j.Dir) != "chosen" || !j.Paused }))
	}
	if intact := reopen(slices.Concat(make([]byte, 2*page), good[2*page:])); intact != torrents-1 {
		t.Errorf("without its first pages, %d torrents are intact", intact)
	}
	if intact := reopen(bytes.ReplaceAll(good, []byte("chosen"), []byte("chozen"))); intact != 0 {
		t.Errorf("with a letter of each folder changed, %d torrents are intact", intact)
	}
	f.check(os.Remove(path))
	_, err = Open(f.cfg)
	f.checkError(err, "empty or gone")
	f.write(f.cfg.Folder, folder{database.File: "", "version": "\x00\x00"})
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
	f := newFixture(t, nil)
	file, link := f.seedTorrent(folder{"a": pieces("a")}, create.Options{}), f.seedFile("b")
	f.add(file, model.Add{Paused: true})
	f.add(link, model.Add{Paused: true})
	f.check(f.db.Close()) // Every commit fails from now on.
	f.removeWithData(file, "Removed a. Deleted no file.")
	f.removeWithData(link, "Removed "+link.Magnet.ID().String()+". Deleted no file.")
	if f.Health() == nil {
		t.Error("the daemon is healthy, though it cannot store its state")
	}
	f.checkError(f.stop(), "cannot write")
	f.restart(nil)
	f.waitForList("")
	f.add(file, model.Add{})
	f.restart(nil)
	f.waitForList("a seeding")
}
