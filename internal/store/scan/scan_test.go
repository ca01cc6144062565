package scan

import (
	"bytes"
	"crypto/sha1"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"hither/internal/content"
	"hither/internal/store/dirtest"
	"hither/internal/store/handles"
	"hither/internal/wire/metainfo"
)

// A sample is files in a folder, each named by its index.
type sample struct {
	content.Layout
	dir   string
	whole []byte
}

// add appends a file whose first bytes are written, and whose rest is a hole.
func (s *sample) add(t *testing.T, written []byte, size int) {
	path := filepath.Join(s.dir, strconv.Itoa(len(s.Files)))
	dirtest.Must(t, os.WriteFile(path, written, 0o600))
	dirtest.Must(t, os.Truncate(path, int64(size)))
	s.Files = append(s.Files, content.File{Offset: s.Length, Size: int64(size)})
	s.whole = bytes.Join([][]byte{s.whole, written, make([]byte, size-len(written))}, nil)
	s.Length += int64(size)
}

func (s *sample) pad(t *testing.T, size int) {
	s.add(t, nil, size)
	s.Files[len(s.Files)-1].Pad = true
}

// readFirstRun reads as many pieces as a Reader takes, and checks the hash of each.
func (s *sample) readFirstRun(t *testing.T) *Reader {
	files := handles.New(func(name string) (*os.File, error) { return os.Open(filepath.Join(s.dir, name)) })
	defer func() { dirtest.Must(t, files.CloseAll()) }()
	tasks := make([]Task, min(s.Pieces(), MaxRun))
	hashers := make([]metainfo.Hasher, len(tasks))
	for piece := range tasks {
		offset, size := s.Piece(piece)
		hashers[piece].Reset(metainfo.PlainShape(size))
		tasks[piece].Digest = &hashers[piece]
		for span := range s.Spans(offset, size) {
			tasks[piece].Extents = append(tasks[piece].Extents, Extent{span, strconv.Itoa(span.File)})
		}
	}
	r := &Reader{source: Source{Layout: &s.Layout, Files: files, Display: filepath.Clean}}
	dirtest.Must(t, r.Read(t.Context(), tasks))
	for piece := range tasks {
		if offset, size := s.Piece(piece); hashers[piece].Sum().V1 != sha1.Sum(s.whole[offset:offset+size]) {
			t.Errorf("piece %d of %d bytes has the wrong hash", piece, size)
		}
	}
	return r
}

// The files are tiny, sparse or longer than a chunk, and some have pads between them.
func TestARunHashesAsItsBytesDo(t *testing.T) {
	source := rand.NewChaCha8([32]byte{2})
	rng := rand.New(source)
	for range 12 {
		s := sample{dir: t.TempDir()}
		s.PieceLength = ChunkSize / 4 << rng.IntN(4)
		for s.Length < (MaxRun-1)*s.PieceLength {
			s.pad(t, rng.IntN(4)/3*rng.IntN(ChunkSize))
			size := 1 + rng.IntN([]int{100, ChunkSize, 8 * int(s.PieceLength)}[rng.IntN(3)])
			written := make([]byte, []int{0, size / 2, size, size}[rng.IntN(4)])
			_, _ = source.Read(written)
			s.add(t, written, size)
		}
		s.readFirstRun(t)
	}
}

func TestShortPiecesNeedLittleMemory(t *testing.T) {
	const pieceLength = 16 << 10
	s := sample{dir: t.TempDir()}
	s.PieceLength = pieceLength
	s.add(t, make([]byte, MaxRun*pieceLength), MaxRun*pieceLength)
	r := s.readFirstRun(t)
	for i := range r.lanes {
		if size := len(r.lanes[i].buf); size != pieceLength {
			t.Errorf("lane %d holds %d bytes for pieces of %d", i, size, pieceLength)
		}
	}
}
