package handles

import (
	"os"
	"strconv"
	"testing"

	"hither/internal/store/dirtest"
)

func openNull(string) (*os.File, error) { return os.Open(os.DevNull) }

func TestTorrentsShareTheQuotaOfOpenFiles(t *testing.T) {
	shared := &Quota{Limit: 5}
	var all [3]*Cache
	for i, want := range []int{5, 0, 0} {
		all[i] = New(openNull)
		all[i].quota = shared
		for name := range 20 {
			dirtest.Must(t, all[i].Use(strconv.Itoa(name), func(*os.File) error { return nil }))
		}
		if got := all[i].Len(); got != want {
			t.Errorf("torrent %d keeps %d files open, want %d", i, got, want)
		}
	}
	for _, c := range all {
		dirtest.Must(t, c.CloseAll())
	}
	if left := shared.used.Load(); left != 0 {
		t.Errorf("%d files are still counted", left)
	}
}

func TestAFileStaysOpenUntilItsLastUserIsDone(t *testing.T) {
	c := New(openNull)
	h, err := c.Acquire("a")
	dirtest.Must(t, err)
	dirtest.Must(t, c.CloseAll())
	_, err = h.Stat()
	dirtest.Must(t, err)
	dirtest.Must(t, c.Release(h))
	if _, err := h.Stat(); err == nil {
		t.Error("the file is still open")
	}
}
