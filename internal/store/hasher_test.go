package store

import (
	"crypto/sha1"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"hither/internal/base/sha1x8"
	"hither/internal/wire/metainfo"
)

// Runs of pieces over files that are tiny, sparse or longer than a chunk, with gaps between them.
func TestARunHashesAsItsBytesDo(t *testing.T) {
	source := rand.NewChaCha8([32]byte{2})
	rng := rand.New(source)
	var h hasher
	for trial := range 12 {
		dir := t.TempDir()
		c := content{pieceLength: chunkSize / 4 << rng.IntN(4)}
		var whole []byte
		for len(whole) < (sha1x8.Lanes-1)*int(c.pieceLength) {
			whole = append(whole, make([]byte, rng.IntN(4)/3*rng.IntN(chunkSize))...)
			data := make([]byte, 1+rng.IntN([]int{100, chunkSize, 8 * int(c.pieceLength)}[rng.IntN(3)]))
			written := data[:[]int{0, len(data) / 2, len(data), len(data)}[rng.IntN(4)]]
			_, _ = source.Read(written)
			f := &file{offset: int64(len(whole)), size: int64(len(data)), final: filepath.Join(dir, fmt.Sprint(len(c.files)))}
			if err := os.WriteFile(f.final, written, 0o600); err != nil {
				t.Fatal(err)
			}
			if err := os.Truncate(f.final, f.size); err != nil {
				t.Fatal(err)
			}
			c.files, whole = append(c.files, f), append(whole, data...)
		}
		c.length = int64(len(whole))

		var tasks []task
		for i := range min(c.pieces(), sha1x8.Lanes) {
			tasks = append(tasks, c.original(i, metainfo.V1))
		}
		s := &Files{content: c, handles: newHandles(os.Open)}
		sums, err := h.sum(t.Context(), s, tasks)
		if err != nil {
			t.Fatal(err)
		}
		for i, got := range sums {
			if off, n := c.piece(i); got.V1 != sha1.Sum(whole[off:off+n]) {
				t.Errorf("trial %d: piece %d has the wrong hash", trial, i)
			}
		}
		if err := s.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestShortPiecesNeedLittleMemory(t *testing.T) {
	const pieceLength = 16 << 10
	c := content{pieceLength: pieceLength, length: sha1x8.Lanes * pieceLength}
	c.files = []*file{{size: c.length, final: filepath.Join(t.TempDir(), "a")}}
	if err := os.WriteFile(c.files[0].final, make([]byte, c.length), 0o600); err != nil {
		t.Fatal(err)
	}
	var tasks []task
	for i := range c.pieces() {
		tasks = append(tasks, c.original(i, metainfo.V1))
	}
	s := &Files{content: c, handles: newHandles(os.Open)}
	defer s.Close()
	var h hasher
	if _, err := h.sum(t.Context(), s, tasks); err != nil {
		t.Fatal(err)
	}
	for i := range h.lanes {
		if size := len(h.lanes[i].buf); size != pieceLength {
			t.Errorf("lane %d holds %d bytes for pieces of %d", i, size, pieceLength)
		}
	}
}
