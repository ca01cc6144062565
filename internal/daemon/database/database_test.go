package database

import (
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/wire/metainfo"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// reopen opens a folder, and returns what it holds. The caller closes the DB.
func reopen(t *testing.T, dir string) (*DB, []Torrent) {
	t.Helper()
	db, stored, err := Open(dir)
	check(t, err)
	_, torrents, err := db.Load(stored, nil)
	check(t, err)
	return db, torrents
}

func linkEntry(id metainfo.Hash, dir string) *Entry {
	return &Entry{Link: metainfo.Magnet{Hash: id}.String(), Dir: dir, Added: time.Unix(1e9, 0).UTC()}
}

// Folders of earlier releases must stay readable, so this text may never change within a format.
func TestTheStoredFormOfAnEntry(t *testing.T) {
	e := Entry{
		Dir: "/d", Added: time.Unix(0, 0).UTC(), Cached: &CacheMark{Criticality: 0.5, Size: 9}, Order: 2.5,
		Publication: Publication{Publish: true, Tags: []string{"x"}}, Wanted: 4, Traffic: Traffic{ByTier: [place.Tiers]int64{3}, Uploaded: 7},
	}
	const want = `{"dir":"/d","added":"1970-01-01T00:00:00Z","cached":{"criticality":0.5,"size":9,"used":"0001-01-01T00:00:00Z","uploaded":0},` +
		`"order":2.5,"publish":true,"tags":["x"],"wanted":4,"missing":0,"complete":false,"by_tier":[3,0,0,0,0,0,0,0],"uploaded":7}`
	if got := string(PutEntry(metainfo.Hash{}, &e).value); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestTheStoredFormOfTheLedgerWithItsHeader(t *testing.T) {
	l := Ledger{Traffic: Traffic{Uploaded: 7}, Unasked: [place.Tiers]int64{1}, LeftBehind: map[string][]byte{"/a": {1}}}
	const fields = `"settings":{},"by_tier":[0,0,0,0,0,0,0,0],"uploaded":7,"unasked":[1,0,0,0,0,0,0,0],"left_behind":{"/a":"AQ=="}}`
	want := fmt.Sprintf(`{"shelf":"daemon","revision":5,"crc":%d,%s`, crc32.ChecksumIEEE([]byte("ledger"+fields)), fields)
	w := PutLedger(&l)
	if got := string(addHeader(w.bucket, w.key, w.value, 5)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestATorrentThatCannotBeReadDoesNotHideTheOthers(t *testing.T) {
	dir, good, bad := t.TempDir(), metainfo.Hash{1}, metainfo.Hash{2}
	db, _ := reopen(t, dir)
	if locked, err := IsLocked(dir); !locked {
		t.Errorf("an open folder is not locked: %v", err)
	}
	check(t, db.Commit(PutEntry(good, linkEntry(good, dir)), PutEntry(bad, &Entry{Dir: dir}))) // The second lacks its torrent file.
	check(t, db.Close())
	db, torrents := reopen(t, dir)
	defer db.Close()
	if len(torrents) != 2 {
		t.Fatalf("%d torrents are stored", len(torrents))
	}
	for _, torrent := range torrents {
		if (torrent.Err != nil) != (torrent.ID == bad) || torrent.ID == good && !reflect.DeepEqual(&torrent.Entry, linkEntry(good, dir)) {
			t.Errorf("it has loaded %+v", torrent)
		}
	}
}

func TestAChangeOfPrioritiesWritesOnlyItsPages(t *testing.T) {
	id, info := metainfo.Hash{1}, &metainfo.Info{Files: make([]metainfo.File, 3*filesPerPage+1)}
	old := agent.Priorities(nil).With(info, []int{5, filesPerPage}, agent.High)
	changed := []int{0, 1, 3 * filesPerPage}
	writes := PutPriorityChange(id, len(info.Files), old, changed, agent.Skip)
	pages := map[string][]byte{}
	for _, w := range append(PutPriorities(id, old), writes...) {
		pages[string(w.key)] = w.value
	}
	loaded := Torrent{ID: id, Source: agent.Source{Info: info}}
	check(t, loaded.decodePriorities(pages))
	if len(writes) != 2 || !slices.Equal(loaded.Priorities, old.With(info, changed, agent.Skip)) {
		t.Errorf("the change wrote %d pages, or the priorities are wrong", len(writes))
	}
}

func TestSalvageFindsTheLatestSoundValuesOfBothFormats(t *testing.T) {
	v1, v2 := metainfo.Hash{1}, metainfo.Hash{2}
	entry := func(dir string) []byte { return fmt.Appendf(nil, `{"dir":%q}`, filepath.Join(os.TempDir(), dir)) }
	record, latest := []byte(`{"pieces":[15],"files":[7,0],"staging":0}`), addHeader(entryBucket, v2[:], entry("latest"), 8)
	corrupt := addHeader(entryBucket, v1[:], entry("under another key"), 9)
	found := salvage(slices.Concat(
		v1[:], entry("first"), v1[:], record, []byte(`{"shelf":"entr`),
		v2[:], latest, v2[:], addHeader(entryBucket, v2[:], entry("older"), 3), v2[:], corrupt,
	))
	want := Contents{entryBucket: {string(v1[:]): entry("first"), string(v2[:]): latest}, recordBucket: {string(v1[:]): record}}
	if !reflect.DeepEqual(found, want) {
		t.Errorf("it found %q", slices.Collect(maps.Values(found)))
	}
}

func TestAFolderInANewerFormatIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, versionFile), []byte("3\n"), 0o666))
	_, _, err := Open(dir)
	if files, _ := os.ReadDir(dir); err == nil || len(files) != 1 {
		t.Errorf("the folder has %d files, and the error is %v", len(files), err)
	}
}
