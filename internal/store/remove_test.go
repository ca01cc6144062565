package store

import (
	"os"
	"reflect"
	"testing"
	"time"
)

func (x *fixture) expectRemoval(want Removal, left listing) {
	x.t.Helper()
	got, err := Remove(x.t.(*testing.T).Context(), x.dir, x.content, x.options())
	must(x.t, err)
	if !reflect.DeepEqual(got, want) {
		x.t.Fatalf("the removal was %+v, want %+v", got, want)
	}
	x.expect(left)
}

func TestRemoveLeavesOthersFiles(t *testing.T) {
	x, r := recorded(t)
	others := listing{"t/part": "not ours", "t/notes": "n", "beside": "b"}
	put(t, x.dir, others)
	x.record = r
	x.expectRemoval(Removal{Deleted: 1, Unfinished: 1, Unowned: 1}, others)
	for _, gone := range []string{x.staging(), x.path("t/sub")} {
		if _, err := os.Lstat(gone); err == nil {
			t.Errorf("%s is still there", gone)
		}
	}
}

func TestRemoveKeepsWhatChangedOrIsShared(t *testing.T) {
	x, _ := fetched(t)
	touch(t, x.path("t/a"))
	corrupt(t, x.path("t/c"), time.Minute)
	put(t, x.dir, listing{"t/empty": "notes"})
	x.rivals = map[int]Rival{1: {Name: "v2"}}
	x.expectRemoval(Removal{Deleted: 1, Changed: 2, Shared: 1, Users: []string{"v2"}}, listing{"t/b": "bbbbbb", "t/c": "dccc", "t/empty": "notes"})
}

// The record is out of date, as it is after a kill, or when the disk had no room for a later one.
func TestRemoveHashesWhatTheRecordDoesNotHave(t *testing.T) {
	x, _ := album(t)
	s := x.open("....")
	early, err := s.Record(false)
	must(t, err)
	x.fetch(s, 0, 1, 3)
	must(t, s.Close())
	x.record = early
	x.expectRemoval(Removal{Deleted: 2, Unfinished: 1}, listing{})
	if left, _ := os.ReadDir(x.dir); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

func TestRemoveOfATorrentThatNeverRan(t *testing.T) {
	_, whole := album(t)
	foreign := listing{"t/a": "AAAAAA", "t/b": "BBBBBB", "t/c": "CCCC", "t/empty": ""}
	for name, c := range map[string]struct {
		atAdd, later, left listing
		want               Removal
	}{
		"whole content":                 {whole, nil, listing{}, Removal{Deleted: 4}},
		"one file edited since":         {whole, listing{"t/c": "mine"}, listing{"t/c": "mine"}, Removal{Deleted: 3, Changed: 1}},
		"a copy put there later":        {nil, whole, whole, Removal{Unowned: 4}},
		"other files of the same sizes": {foreign, nil, foreign, Removal{Unowned: 4}},
	} {
		t.Run(name, func(t *testing.T) {
			x, _ := album(t)
			put(t, x.dir, c.atAdd)
			var err error
			x.record, err = Inspect(x.dir, x.content, nil)
			must(t, err)
			for name := range c.later {
				put(t, x.dir, listing{name: c.later[name]})
				touch(t, x.path(name))
			}
			x.expectRemoval(c.want, c.left)
		})
	}
}

func TestRemoveHashesAFileWhoseStampIsWeak(t *testing.T) {
	x, _ := fetched(t)
	corrupt(t, x.path("t/c"), 0)
	must(t, os.Remove(x.path("t/a")))
	for i := range x.record.Files {
		x.record.Files[i].Stamp.Changed = 0
	}
	x.expectRemoval(Removal{Deleted: 2, Changed: 1}, listing{"t/c": "dccc"})
}

func TestRemoveKeepsAFileThatWasNeverSelected(t *testing.T) {
	x, _ := album(t)
	put(t, x.dir, listing{"t/c": "cccc"})
	x.selectOnly(0, 1)
	s := x.open("...x")
	x.fetch(s, 0, 1, 2)
	x.close(s)
	x.expectRemoval(Removal{Deleted: 2, Unowned: 1}, listing{"t/c": "cccc"})
}

func TestRemoveFollowsALinkOnlyToWhatItMade(t *testing.T) {
	x, _ := album(t)
	elsewhere := t.TempDir()
	put(t, elsewhere, listing{"c": "cccc"})
	must(t, os.MkdirAll(x.dir, 0o777))
	symlink(t, elsewhere, x.path("t"))
	s := x.open("...x")
	x.fetch(s, 0, 1, 2)
	x.close(s)
	x.expectRemoval(Removal{Deleted: 3, Unowned: 1}, listing{})
	if left := visible(t, x.path("t")); len(left) != 1 || left["c"] != "cccc" {
		t.Errorf("behind the link is %q", left)
	}
}
