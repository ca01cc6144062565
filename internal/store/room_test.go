package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"hither/internal/store/localfs"
	"hither/internal/store/staging"
)

func TestRoomIsReservedOnceAndGivenBack(t *testing.T) {
	x, _ := album(t)
	space, err := localfs.MeasureDisk(filepath.Dir(x.dir))
	if err != nil {
		t.Skipf("this disk does not tell its room: %v", err)
	}
	first := x.open("....")
	disk := first.files.withData[0].room.account.Load()
	reserved := func() (n int64) {
		for _, f := range first.files.withData {
			n += f.room.left.Load()
		}
		return n
	}
	others := disk.reserved.Load() - reserved()
	x.fetch(first, 3)
	if reserved() < 12 || first.files.withData[2].room.left.Load() != 0 {
		t.Errorf("%d bytes are reserved for the files", reserved())
	}
	must(t, first.Close())
	if disk.reserved.Load() != others {
		t.Errorf("%d bytes are still reserved", disk.reserved.Load()-others)
	}

	disk.reserved.Add(2 * space.FreeBytes)
	defer disk.reserved.Add(-2 * space.FreeBytes)
	x, _ = album(t)
	_, err = x.tryOpen(false)
	wantError(t, err, "other downloads need")
	if _, absent := os.Stat(x.dir); !errors.Is(err, localfs.ErrDiskFull) || absent == nil {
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
	for i := range 4 * staging.MaxIdleLocks {
		x, _ := album(t)
		s := x.open("....")
		defer s.Close()
		x.fetch(s, []int{0, 3, 1, 2}[:1+i%4]...)
		must(t, s.CloseIdle())
		_, err := s.Record(true)
		must(t, err)
	}
	if held := open() - before; held > staging.MaxIdleLocks {
		t.Errorf("they hold %d", held)
	}
}
