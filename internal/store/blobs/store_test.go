package blobs

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"hither/internal/content"
)

const pieceSize = 64 << 10

// A sample is a blob with its bytes.
type sample struct {
	content.Blob
	data []byte
}

func newSample(seed uint64, size int) sample {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data)
	sum := sha256.Sum256(data)
	checksum := content.Checksum{Algorithm: content.SHA256, Hex: hex.EncodeToString(sum[:])}
	return sample{content.BlobByChecksum("https://origin.test", checksum, int64(size)), data}
}

func (b sample) piece(i int) (data []byte, off int64, v content.Vouch) {
	layout := b.Layout()
	off, size := layout.Piece(i)
	data = b.data[off : off+size]
	return data, off, content.Vouch{Sum: sha256.Sum256(data), By: [20]byte{byte(i)}}
}

func (b sample) put(t testing.TB, e *Entry, pieces ...int) {
	t.Helper()
	for _, i := range pieces {
		data, off, v := b.piece(i)
		must(t, e.WriteAt([][]byte{data[:len(data)/2], data[len(data)/2:]}, off))
		must(t, e.Commit(i, v))
	}
}

// A fixture is a store that can be reopened, with the IDs that it has reported as evicted.
type fixture struct {
	*Store
	t    testing.TB
	dir  string
	gone []content.ID
}

func newFixture(t testing.TB, limit int64) *fixture {
	x := &fixture{t: t, dir: filepath.Join(t.TempDir(), "blobs")}
	x.reopen(limit)
	t.Cleanup(func() { must(t, x.Close()) })
	return x
}

func (x *fixture) reopen(limit int64) {
	x.t.Helper()
	if x.Store != nil {
		must(x.t, x.Close())
	}
	s, err := Open(x.dir, limit, func(id content.ID) {
		x.Usage() // This would hang if a lock were held.
		x.gone = append(x.gone, id)
	}, nil)
	must(x.t, err)
	x.Store = s
}

func (x *fixture) acquire(b sample) *Entry {
	x.t.Helper()
	e, err := x.Acquire(b.Blob, "a name")
	must(x.t, err)
	return e
}

// fill stores and seals a whole blob, and leaves it pinned.
func (x *fixture) fill(b sample) *Entry {
	x.t.Helper()
	e := x.acquire(b)
	for i := range e.Have() {
		b.put(x.t, e, i)
	}
	must(x.t, e.Seal())
	return e
}

func (x *fixture) wantGone(want ...sample) {
	x.t.Helper()
	if !slices.EqualFunc(x.gone, want, func(id content.ID, b sample) bool { return id == b.ID }) {
		x.t.Fatalf("evicted %v, which are not the %d expected blobs in order", x.gone, len(want))
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantIs(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func wantHave(t testing.TB, e *Entry, want ...bool) {
	t.Helper()
	if have := e.Have(); !slices.Equal(have, want) {
		t.Fatalf("has the pieces %v, want %v", have, want)
	}
}

func wantWhole(t testing.TB, e *Entry, b sample) {
	t.Helper()
	got := make([]byte, b.Size)
	must(t, e.ReadCommitted(got, 0))
	if !bytes.Equal(got, b.data) || !e.Sealed() {
		t.Fatalf("the blob differs from what was stored, or is not sealed (sealed: %v)", e.Sealed())
	}
}

func TestBlobsSurviveARestart(t *testing.T) {
	for _, size := range []int{0, 1, pieceSize, pieceSize + 1, 70 * pieceSize} {
		x, b := newFixture(t, 8<<20), newSample(1, size)
		x.fill(b).Release()
		x.reopen(8 << 20)
		e, ok := x.AcquireExisting(b.ID)
		if !ok || e.Blob() != b.Blob || e.Name() != "a name" {
			t.Fatalf("a blob of %d bytes came back as %+v", size, e)
		}
		wantWhole(t, e, b)
	}
}

func TestOnlyCommittedPiecesAreKept(t *testing.T) {
	x, b := newFixture(t, 1<<20), newSample(1, 3*pieceSize)
	e := x.acquire(b)
	b.put(t, e, 2)
	data, off, _ := b.piece(1)
	must(t, e.WriteAt([][]byte{data}, off))
	got := make([]byte, 2*pieceSize)
	wantIs(t, e.ReadCommitted(got, off), ErrNotCommitted)
	wantIs(t, e.Seal(), ErrNotCommitted)
	must(t, e.ReadAt(got, off))
	if !bytes.Equal(got, b.data[off:]) {
		t.Error("ReadAt did not return what was written")
	}

	x.reopen(1 << 20)
	e = x.acquire(b)
	wantHave(t, e, false, false, true)
	_, _, want := b.piece(2)
	if v, ok := e.Vouch(2); !ok || v != want {
		t.Errorf("the vouch came back as %v, %v", v, ok)
	}
}

func TestEvictsTheLeastRecentlyUsedThatIsNotPinned(t *testing.T) {
	x := newFixture(t, 1<<20)
	var b [6]sample
	for i := range b {
		b[i] = newSample(uint64(i), 300<<10)
	}
	pinned := x.fill(b[0])
	x.fill(b[1]).Release()
	x.fill(b[2]).Release()
	x.acquire(b[1]).Release()
	x.fill(b[3]).Release()
	x.wantGone(b[2])
	wantWhole(t, pinned, b[0])
	pinned.Release()

	x.reopen(1 << 20)
	x.fill(b[4]).Release()
	x.fill(b[5]).Release()
	x.wantGone(b[2], b[1], b[3])
	if use := x.Usage(); use.Blobs != 3 || use.Evictions != 2 || use.Used > use.Limit {
		t.Errorf("the usage is %+v", use)
	}
}
