package store

import (
	"os"
	"reflect"
	"testing"
	"time"
)

func (x *fixture) expectRemoval(want Removal, left listing) {
	x.t.Helper()
	got, err := Remove(x.t.(*testing.T).Context(), x.dir, x.info, x.options())
	if must(x.t, err); !reflect.DeepEqual(got, want) {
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
	spoil(t, x.path("t/c"), time.Minute)
	put(t, x.dir, listing{"t/empty": "notes"})
	x.rivals = map[int]Rival{1: {Name: "v2"}}
	x.expectRemoval(Removal{Deleted: 1, Changed: 2, Shared: 1, Users: []string{"v2"}}, listing{"t/b": "bbbbbb", "t/c": "dccc", "t/empty": "notes"})
}

// As after a kill, or with no room for a later record.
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
	x, whole := album(t)
	put(t, x.dir, with(whole, listing{"t/c": "mine"}))
	x.only(1, 2)
	x.expectRemoval(Removal{Deleted: 1, Unowned: 3}, listing{"t/a": "aaaaaa", "t/c": "mine", "t/empty": ""})
}

func TestRemoveKeepsAFileThatWasNeverSelected(t *testing.T) {
	x, _ := album(t)
	put(t, x.dir, listing{"t/c": "cccc"})
	x.only(0, 1)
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
