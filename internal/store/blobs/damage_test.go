package blobs

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"strings"
	"sync"
	"testing"

	"hither/internal/content"
)

// overwrite changes a blob's file behind the store's back.
func (x *fixture) overwrite(b sample, off int64, data []byte) {
	x.t.Helper()
	file, err := os.OpenFile(x.folder.path(b.ID), os.O_WRONLY, 0)
	must(x.t, err)
	_, err = file.WriteAt(data, off)
	must(x.t, err)
	must(x.t, file.Close())
}

func (x *fixture) file(b sample) []byte {
	x.t.Helper()
	data, err := os.ReadFile(x.folder.path(b.ID))
	must(x.t, err)
	return data
}

func TestATornPieceIsDroppedAtItsFirstRead(t *testing.T) {
	x, b := newFixture(t, 1<<20), newSample(1, 3*pieceSize)
	x.fill(b).Release()
	x.overwrite(b, bytesOffset(3)+2*pieceSize-100, make([]byte, 100))

	e, one := x.acquire(b), make([]byte, 1)
	must(t, e.ReadCommitted(one, 0))
	wantIs(t, e.ReadAt(one, pieceSize), ErrDamaged)
	wantIs(t, e.ReadCommitted(one, pieceSize), ErrNotCommitted)
	x.reopen(1 << 20)
	e = x.acquire(b)
	wantHave(t, e, true, false, true)
	b.put(t, e, 1)
	if e.Sealed() {
		t.Error("the blob is sealed again without a check of the whole")
	}
	must(t, e.Seal())
	wantWhole(t, e, b)
}

func TestAPieceIsCheckedOnceUntilRecheck(t *testing.T) {
	x, b := newFixture(t, 1<<20), newSample(1, 2*pieceSize)
	e, one := x.fill(b), make([]byte, 1)
	x.overwrite(b, bytesOffset(2)+10, []byte("rot"))
	must(t, e.ReadCommitted(one, 0))
	e.Recheck()
	wantIs(t, e.ReadCommitted(one, 0), ErrDamaged)
	if e.Sealed() {
		t.Error("a damaged blob is sealed")
	}
}

func TestAFileThatShrinksOrGoesLosesItsPieces(t *testing.T) {
	x, b := newFixture(t, 1<<20), newSample(1, 2*pieceSize)
	e, whole := x.fill(b), make([]byte, b.Size)
	must(t, os.Truncate(e.path, fileSize(b.Blob)-1))
	wantIs(t, e.ReadCommitted(whole, 0), ErrDamaged)
	wantHave(t, e, true, false)

	must(t, e.CloseIdle())
	must(t, os.Remove(e.path))
	wantIs(t, e.ReadCommitted(whole, 0), ErrDamaged)
	e.Release()
	wantWhole(t, x.fill(b), b)
	x.wantGone(b)
}

func TestAFolderThatIsDeletedIsMadeAgain(t *testing.T) {
	x, a, b := newFixture(t, 1<<20), newSample(1, 100), newSample(2, 100)
	x.fill(a).Release()
	must(t, os.RemoveAll(x.dir))
	wantWhole(t, x.fill(b), b)
	wantWhole(t, x.fill(a), a)
	if _, err := Open(x.dir, 1<<20, nil, nil); err == nil {
		t.Error("the new folder is not locked")
	}
}

// Whichever byte of the records is damaged, the store gives the right bytes or none.
func TestADamagedRecordLosesOnlyItsBlob(t *testing.T) {
	x, b, other := newFixture(t, 1<<20), newSample(1, pieceSize+9), newSample(2, 9)
	x.fill(other).Release()
	for off := int64(0); off < recordOffset(2); off += 7 {
		x.fill(b).Release()
		x.overwrite(b, off, []byte{^x.file(b)[off]})
		e, kept := x.AcquireExisting(b.ID)
		if kept != (off >= headerSize) {
			t.Fatalf("after damage at %d, the blob is kept: %v", off, kept)
		}
		if !kept {
			continue
		}
		if unused := off >= sealOffset+32 && off < recordsOffset; e.Sealed() != unused {
			t.Fatalf("after damage at %d, the blob is sealed: %v", off, e.Sealed())
		}
		e.Release()
	}
	wantWhole(t, x.acquire(other), other)
}

func TestAKillDuringCreationLeavesNothingBehind(t *testing.T) {
	b := newSample(1, pieceSize)
	for _, size := range []int64{0, 100, headerSize} {
		x := newFixture(t, 1<<20)
		x.acquire(b).Release()
		must(t, os.Truncate(x.folder.path(b.ID), size))
		x.reopen(1 << 20)
		wantWhole(t, x.fill(b), b)
	}
}

// A power cut may keep the old seal together with a new record.
func TestASealHoldsOnlyForItsVouches(t *testing.T) {
	x, b, lie := newFixture(t, 1<<20), newSample(1, 2*pieceSize), newSample(2, 2*pieceSize)
	e := x.fill(b)
	seal := x.file(b)[sealOffset:recordsOffset]
	lie.put(t, e, 1)
	if e.Sealed() {
		t.Error("the blob is sealed after a piece was replaced")
	}
	e.Release()
	x.overwrite(b, sealOffset, seal)
	if x.acquire(b).Sealed() {
		t.Error("the old seal holds for new bytes")
	}
}

func TestClear(t *testing.T) {
	for _, size := range []int{0, 2 * pieceSize} {
		x, b := newFixture(t, 1<<20), newSample(1, size)
		must(t, x.fill(b).Clear())
		x.reopen(1 << 20)
		e := x.acquire(b)
		wantHave(t, e, make([]bool, size/pieceSize)...)
		if e.Sealed() {
			t.Errorf("a cleared blob of %d bytes is sealed", size)
		}
	}
}

func TestAReaderNeverSeesAPieceThatIsBeingReplaced(t *testing.T) {
	x, a, b := newFixture(t, 1<<20), newSample(1, pieceSize), newSample(2, pieceSize)
	e := x.fill(a)
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			got := make([]byte, pieceSize)
			for range 200 {
				e.Recheck()
				if e.ReadCommitted(got, 0) == nil && !bytes.Equal(got, a.data) && !bytes.Equal(got, b.data) {
					t.Error("read a mixture of two versions")
				}
			}
		})
	}
	for range 100 {
		b.put(t, e, 0)
		a.put(t, e, 0)
	}
	readers.Wait()
}

func TestALongNameIsCutBetweenCharacters(t *testing.T) {
	x := newFixture(t, 1<<20)
	blob := content.BlobByChecksum("s", content.Checksum{Algorithm: content.SHA512, Hex: strings.Repeat("a", 128)}, 1)
	_, err := x.Acquire(blob, "x"+strings.Repeat("é", 5000))
	must(t, err)
	x.reopen(1 << 20)
	e, ok := x.AcquireExisting(blob.ID)
	if !ok || e.Name() != "x"+strings.Repeat("é", maxName/2-1) {
		t.Errorf("the blob came back as %+v", e)
	}
}

func FuzzHeader(f *testing.F) {
	f.Add(header{blob: newSample(1, 10).Blob, name: "a name"}.encode()[:200])
	f.Add(header{blob: content.BlobByVersion("u", "v", 0)}.encode()[:60])
	f.Fuzz(func(t *testing.T, data []byte) {
		var b [headerSize]byte
		copy(b[:], data)
		binary.BigEndian.PutUint32(b[headerSize-crc32.Size:], crc32.ChecksumIEEE(b[:headerSize-crc32.Size]))
		h, err := decodeHeader(&b)
		if err != nil {
			return
		}
		again, err := decodeHeader((*[headerSize]byte)(h.encode()))
		if err != nil || again != h {
			t.Errorf("%+v came back as %+v, %v", h, again, err)
		}
	})
}
