//go:build unix

package blobs

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"hither/internal/store/handles"
	"hither/internal/store/localfs"
)

// du returns the greater of what du and du --apparent-size say of the store.
func (x *fixture) du() int64 {
	var allocated, apparent int64
	must(x.t, filepath.Walk(x.dir, func(_ string, found fs.FileInfo, err error) error {
		if err == nil {
			allocated, apparent = allocated+localfs.Allocated(found), apparent+found.Size()
		}
		return err
	}))
	return max(allocated, apparent)
}

func (x *fixture) wantRefusal(b sample, cause Cause, words string) {
	x.t.Helper()
	_, err := x.Acquire(b.Blob, "")
	refusal, ok := errors.AsType[*RoomError](err)
	if !ok || refusal.Cause != cause || errors.Is(err, localfs.ErrDiskFull) != (cause == DiskFull) || !strings.Contains(err.Error(), words) {
		x.t.Fatalf("got the error %v, want one that says %q", err, words)
	}
}

func TestTheFolderNeverExceedsTheLimit(t *testing.T) {
	const limit = 1 << 20
	x, random := newFixture(t, limit), rand.New(rand.NewPCG(1, 2))
	for i := range 1200 {
		size := 8 + random.IntN(50)
		if i > 600 && i%20 == 0 {
			size = random.IntN(900 << 10)
		}
		x.fill(newSample(uint64(i), size)).Release()
		if i%20 != 0 {
			continue
		}
		if du, used := x.du(), x.Usage().Used; du > used || used > limit {
			t.Fatalf("after %d blobs, du says %d and the store %d, of %d", i, du, used, limit)
		}
	}
	if len(x.IDs())+len(x.gone) != 1200 {
		t.Errorf("%d blobs are kept and %d reported as evicted, of 1200", len(x.IDs()), len(x.gone))
	}
	x.reopen(limit / 8)
	if du := x.du(); du > limit/8 || len(x.IDs()) == 0 {
		t.Errorf("with a lower limit, %d blobs take %d bytes", len(x.IDs()), du)
	}
}

func TestARefusalEvictsNothing(t *testing.T) {
	x, idle := newFixture(t, 1<<20), newSample(1, 200<<10)
	x.fill(idle).Release()
	pinned := x.fill(newSample(2, 500<<10))
	x.wantRefusal(newSample(3, 1<<20), TooLarge, "larger than the store")
	x.wantRefusal(newSample(3, 600<<10), InUse, "in use")
	x.wantGone()
	pinned.Release()
	x.acquire(newSample(3, 600<<10))
}

func TestAFullDiskEvictsOnlyIfThatMakesRoom(t *testing.T) {
	x, idle := newFixture(t, 1<<30), newSample(1, 300<<10)
	x.folder.measure = func(string) (localfs.Space, error) {
		var used int64
		for _, id := range x.IDs() {
			used += x.folder.onDisk(id)
		}
		return localfs.Space{FreeBytes: 1<<20 - used, FreeFiles: 100}, nil
	}
	x.fill(idle).Release()
	x.acquire(newSample(2, 500<<10)) // Nothing of it is written yet, but its room is promised.
	x.wantRefusal(newSample(3, 600<<10), DiskFull, "the disk is full")
	x.wantGone()
	x.acquire(newSample(3, 400<<10))
	x.wantGone(idle)
}

func TestAFailedWriteSpoilsNothing(t *testing.T) {
	if _, err := os.Stat("/dev/full"); err != nil {
		t.Skip("this system has no /dev/full")
	}
	x, b := newFixture(t, 1<<20), newSample(1, 2*pieceSize)
	e := x.acquire(b)
	b.put(t, e, 0)
	working := x.folder.files
	x.folder.files = handles.New(func(string) (*os.File, error) { return os.OpenFile("/dev/full", os.O_RDWR, 0) })
	data, off, v := b.piece(1)
	wantIs(t, e.WriteAt([][]byte{data}, off), localfs.ErrDiskFull)
	wantIs(t, e.Commit(1, v), localfs.ErrDiskFull)
	wantHave(t, e, true, false)

	must(t, e.CloseIdle())
	x.folder.files = working
	b.put(t, e, 1)
	must(t, e.Seal())
	wantWhole(t, e, b)
}

func TestOneProcessAtATime(t *testing.T) {
	x := newFixture(t, 1<<20)
	early, err := Open(x.dir, 1<<20, nil, nil)
	must(t, err)
	defer early.Close()
	if _, err := os.Stat(x.dir); err == nil {
		t.Error("the folder was made before it was used")
	}
	b := newSample(1, 10)
	x.fill(b)
	_, errOpen := Open(x.dir, 1<<20, nil, nil)
	_, errAcquire := early.Acquire(b.Blob, "")
	for _, err := range []error{errOpen, errAcquire} {
		if err == nil || !strings.Contains(err.Error(), "another process") {
			t.Errorf("a second store got the error %v", err)
		}
	}
	must(t, x.Close())
	e, err := early.Acquire(b.Blob, "")
	must(t, err)
	wantWhole(t, e, b)
}

func TestANewerFormatIsLeftAlone(t *testing.T) {
	x, b := newFixture(t, 1<<20), newSample(1, 100<<10)
	x.fill(b)
	must(t, x.Close())
	must(t, os.WriteFile(x.folder.markerPath(), []byte("hither blob store 2\n"), 0o600))
	for range 2 {
		if _, err := Open(x.dir, 1, nil, nil); err == nil || !strings.Contains(err.Error(), "upgrade Hither") {
			t.Errorf("got the error %v", err)
		}
	}
	must(t, os.WriteFile(x.folder.markerPath(), make([]byte, 20), 0o600)) // A power cut can leave this.
	x.reopen(1 << 20)
	wantWhole(t, x.acquire(b), b)
}

func TestFilesArePrivateAndOthersAreKept(t *testing.T) {
	x, b := newFixture(t, 1<<20), newSample(1, 100<<10)
	x.fill(b)
	must(t, filepath.Walk(x.dir, func(path string, found fs.FileInfo, err error) error {
		if err == nil && found.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %v", path, found.Mode())
		}
		return err
	}))
	others := []string{"notes.txt", b.ID.String(), "copy" + blobSuffix, b.ID.String() + blobSuffix + ".bak"}
	for _, name := range others {
		must(t, os.WriteFile(filepath.Join(x.dir, name), []byte("mine"), 0o600))
	}
	must(t, os.Symlink("notes.txt", x.folder.path(newSample(2, 1).ID)))
	x.reopen(1)
	left, err := os.ReadDir(x.dir)
	if err != nil || len(x.IDs()) != 0 || len(left) != len(others)+2 {
		t.Errorf("the folder has %v, %v", left, err)
	}
}

func TestDescriptorsAreBounded(t *testing.T) {
	x := newFixture(t, 8<<20)
	var entries []*Entry
	for i := range 3 * handles.MaxOpen {
		entries = append(entries, x.fill(newSample(uint64(i), 10)))
	}
	busy := x.folder.files.Len()
	for _, e := range entries {
		e.Release()
	}
	if idle := x.folder.files.Len(); busy > handles.MaxOpen || idle != 0 {
		t.Errorf("%d files were open, and %d still are", busy, idle)
	}
	wantIs(t, entries[0].ReadAt(make([]byte, 1), 0), fs.ErrClosed)
}

func TestHotPathsAllocateNothing(t *testing.T) {
	x, b := newFixture(t, 1<<20), newSample(1, 2*pieceSize)
	e := x.fill(b)
	data, off, v := b.piece(1)
	blocks, got := make([][]byte, 1), make([]byte, 16<<10)
	allocations := testing.AllocsPerRun(200, func() {
		blocks[0] = data
		must(t, e.WriteAt(blocks, off))
		must(t, e.Commit(1, v))
		must(t, e.ReadAt(got, off))
		e.Recheck()
		must(t, e.ReadCommitted(got, off))
	})
	if allocations > 0 {
		t.Errorf("a piece takes %v allocations", allocations)
	}
}

func TestManyUsersShareFewBlobs(t *testing.T) {
	s, err := Open(t.TempDir(), 100<<10, nil, nil)
	must(t, err)
	defer s.Close()
	var users sync.WaitGroup
	for user := range uint64(4) {
		users.Go(func() {
			random := rand.New(rand.NewPCG(user, 0))
			for range 200 {
				b := newSample(random.Uint64N(12), 10<<10)
				e, err := s.Acquire(b.Blob, "")
				if err != nil {
					t.Error(err)
					return
				}
				data, _, v := b.piece(0)
				if err := errors.Join(e.WriteAt([][]byte{data}, 0), e.Commit(0, v)); err != nil {
					t.Error(err)
				}
				e.Release()
			}
		})
	}
	users.Wait()
	if l := &s.ledger; l.charge != l.idleCharge || l.idle.list.Len() != len(l.items) || s.unwritten.Load() != 0 || l.evictions == 0 {
		t.Errorf("the ledger is %+v, with %d bytes unwritten", l, s.unwritten.Load())
	}
}

func BenchmarkOpenWith100000Blobs(b *testing.B) {
	x := newFixture(b, 1<<30)
	for i := range uint64(100_000) {
		x.acquire(newSample(i, 16)).Release()
	}
	for b.Loop() {
		x.reopen(1 << 30)
	}
	b.ReportMetric(float64(x.Usage().Blobs), "blobs")
}
