package store

import (
	"errors"
	"os"
	"testing"

	"hither/internal/store/handles"
	"hither/internal/store/localfs"
)

func TestFullDisk(t *testing.T) {
	x, whole := threeFiles(t)
	s := x.open("....")
	x.fetch(s, 0)
	must(t, s.at.handles.CloseAll())
	s.at.handles = handles.New(func(string) (*os.File, error) { return os.OpenFile("/dev/full", os.O_WRONLY, 0) })
	err := x.tryFetch(s, 2)
	wantError(t, err, "t/sub/c: the disk is full; free some space and run again to resume")
	if !errors.Is(err, localfs.ErrDiskFull) {
		t.Errorf("%v does not match ErrDiskFull", err)
	}
	must(t, s.Close())
	x.finish(x.open("x..."))
	x.expect(whole)
}
