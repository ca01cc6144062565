package create

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"hither/internal/store/dirtest"
	"hither/internal/wire/metainfo"
)

func TestASavedFileHasItsDescriptionAndIsReplacedOnlyOnRequest(t *testing.T) {
	dir := t.TempDir()
	dirtest.Put(t, dir, dirtest.Listing{"a": "data", "a.torrent": "older"})
	info, err := Torrent(t.Context(), filepath.Join(dir, "a"), Options{})
	dirtest.Must(t, err)
	file := Description{Trackers: []string{"t1", "t2"}, WebSeeds: []string{"w1", "w2", "w1"}, Comment: "c"}.File(info)

	path := filepath.Join(dir, "a.torrent")
	if err := Save(path, file, false); !errors.Is(err, fs.ErrExist) {
		t.Errorf("saving over another file gave %v", err)
	}
	dirtest.Must(t, Save(path, file, true))
	data, err := os.ReadFile(path)
	dirtest.Must(t, err)
	saved, err := metainfo.Parse(data)
	dirtest.Must(t, err)
	want := [][]string{{"t1"}, {"t2"}}
	if !reflect.DeepEqual(saved.Trackers, want) || len(file.WebSeeds) != 2 || saved.Comment != "c" || saved.Created.IsZero() {
		t.Errorf("%+v was saved as %+v", file, saved)
	}
}

func TestCheckWebSeed(t *testing.T) {
	for seed, valid := range map[string]bool{"https://host/files/": true, "http://host": true, "ftp://host": false, "http:///files": false, "host/files": false} {
		if err := CheckWebSeed(seed); (err == nil) != valid {
			t.Errorf("%s gave %v", seed, err)
		}
	}
}
