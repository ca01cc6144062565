package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestRoomIsPromisedOnceAndGivenBack(t *testing.T) {
	x, _ := album(t)
	space, err := measureDisk(filepath.Dir(x.dir))
	if err != nil {
		t.Skipf("this disk does not tell its room: %v", err)
	}
	first := x.open("....")
	disk := first.files[0].disk.Load()
	owed := func() (n int64) {
		for _, f := range first.files {
			n += f.owed.Load()
		}
		return n
	}
	others := disk.promised.Load() - owed()
	if x.fetch(first, 3); owed() < 12 || first.files[2].owed.Load() != 0 {
		t.Errorf("%d bytes are owed", owed())
	}
	if must(t, first.Close()); disk.promised.Load() != others {
		t.Errorf("%d bytes are still promised", disk.promised.Load()-others)
	}

	disk.promised.Add(2 * space.free)
	defer disk.promised.Add(-2 * space.free)
	x, _ = album(t)
	_, err = x.tryOpen(false)
	wantError(t, err, "other downloads need")
	if _, absent := os.Stat(x.dir); !errors.Is(err, ErrDiskFull) || absent == nil {
		t.Errorf("%v is no lack of room, or the folder was made", err)
	}
}

func TestIdleTorrentsHoldFewDescriptors(t *testing.T) {
	open := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		if err != nil {
			t.Skip("this system does not list a process's descriptors")
		}
		return len(entries)
	}
	before := open()
	for i := range 4 * maxIdleLocks {
		x, _ := album(t)
		s := x.open("....")
		defer s.Close()
		x.fetch(s, []int{0, 3, 1, 2}[:1+i%4]...)
		must(t, s.Rest())
		_, err := s.Record(true)
		must(t, err)
	}
	if held := open() - before; held > maxIdleLocks {
		t.Errorf("they hold %d", held)
	}
}
