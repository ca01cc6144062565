package store

import (
	"io/fs"
	"os"
	"strconv"
	"syscall"
	"testing"
)

func TestTorrentsShareTheQuotaOfOpenFiles(t *testing.T) {
	shared := &quota{limit: 5}
	var all [3]*handles
	for i, want := range []int{5, 0, 0} {
		all[i] = newHandles(func(string) (*os.File, error) { return os.Open(os.DevNull) })
		all[i].quota = shared
		for name := range 20 {
			must(t, all[i].use(strconv.Itoa(name), func(*os.File) error { return nil }))
		}
		if got := len(all[i].byName); got != want {
			t.Errorf("torrent %d keeps %d files open, want %d", i, got, want)
		}
	}
	for _, hs := range all {
		must(t, hs.close())
	}
	if left := shared.used.Load(); left != 0 {
		t.Errorf("%d files are still counted", left)
	}
}

func TestALackOfDescriptorsNamesTheWayOut(t *testing.T) {
	err := failure("read", "f", &fs.PathError{Op: "open", Path: "0", Err: syscall.EMFILE})
	wantError(t, err, "cannot read f: too many open files; raise the limit of ")
}
