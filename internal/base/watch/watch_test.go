package watch

import (
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachSettledVersionIsToldOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	write := func(name string, size int) {
		if err := os.WriteFile(name, []byte(strings.Repeat("x", size)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	synctest.Test(t, func(t *testing.T) {
		write(path, 1)
		var told atomic.Int32
		go File(t.Context(), path, Of(path), func(Version) { told.Add(1) })
		expect := func(when string, looks int, want int32) {
			t.Helper()
			time.Sleep(time.Duration(looks) * Interval)
			if synctest.Wait(); told.Load() != want {
				t.Fatalf("%s: told %d times, want %d", when, told.Load(), want)
			}
		}
		expect("unchanged", 5, 0)
		for size := range 5 {
			write(path, 2+size)
			expect("while it grows", 1, 0)
		}
		expect("once it is written", 5, 1)
		write(path+".new", 6)
		if err := os.Rename(path+".new", path); err != nil {
			t.Fatal(err)
		}
		expect("replaced by one of the same size", 2, 2)
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
		expect("removed", 5, 3)
	})
}
