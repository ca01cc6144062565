package store

import (
	"context"
	"crypto/sha1"
	"hash"
	"os"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"hither/internal/wire/metainfo"
)

// chunkSize is large enough to hide the cost of a read, and small enough to be
// in the processor's cache still when it is hashed.
const chunkSize = 256 << 10

var zeros [16 << 10]byte

// An extent is a span together with the name of the copy to read it from.
type extent struct {
	span
	name string
}

// A hasher is one worker's means to hash pieces of any length in fixed memory.
type hasher struct {
	sha1 hash.Hash
	buf  []byte

	blankSize int64 // the size of the all-zero piece that blankSum is of
	blankSum  metainfo.Hash
}

// eachPiece calls do for every piece on all cores, until one fails or ctx ends.
// Progress, which may be nil, is called by one worker at a time.
func (c *content) eachPiece(ctx context.Context, progress func(done, total int64), do func(h *hasher, piece int) error) error {
	var (
		next atomic.Int64
		mu   sync.Mutex
		done int64
	)
	group, ctx := errgroup.WithContext(ctx)
	for range min(runtime.GOMAXPROCS(0), c.pieces()) {
		group.Go(func() error {
			h := &hasher{sha1: sha1.New(), buf: make([]byte, chunkSize)}
			for ctx.Err() == nil {
				i := int(next.Add(1) - 1)
				if i >= c.pieces() {
					return nil
				}
				if err := do(h, i); err != nil {
					return err
				}
				if progress != nil {
					_, size := c.piece(i)
					mu.Lock()
					done += size
					progress(done, c.length)
					mu.Unlock()
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

// sum hashes a piece of size bytes, which is zero outside its extents. Holes are
// not read, and a piece that is all hole is not hashed again.
func (h *hasher) sum(s *Files, extents []extent, size int64) (metainfo.Hash, error) {
	h.sha1.Reset()
	var hashed int64
	for _, e := range extents {
		err := s.handles.use(e.name, func(f *os.File) error {
			if isHole(f, e.at, e.size) {
				return nil
			}
			h.writeZeros(e.skip - hashed)
			hashed = e.skip + e.size
			return readChunks(f, e.at, e.size, h.buf, func(chunk []byte, _ int64) error {
				_, err := h.sha1.Write(chunk)
				return err
			})
		})
		if err != nil {
			return metainfo.Hash{}, failure("read", s.display(e.name), err)
		}
	}
	if hashed == 0 && size == h.blankSize {
		return h.blankSum, nil
	}
	h.writeZeros(size - hashed)
	sum := metainfo.Hash(h.sha1.Sum(nil))
	if hashed == 0 {
		h.blankSize, h.blankSum = size, sum
	}
	return sum, nil
}

func (h *hasher) writeZeros(n int64) {
	for ; n > 0; n -= int64(len(zeros)) {
		h.sha1.Write(zeros[:min(n, int64(len(zeros)))])
	}
}

// readChunks reads the n bytes of f at off through buf, and hands each chunk to
// use along with its offset.
func readChunks(f *os.File, off, n int64, buf []byte, use func(chunk []byte, at int64) error) error {
	for end := off + n; off < end; off += int64(len(buf)) {
		chunk := buf[:min(end-off, int64(len(buf)))]
		if _, err := f.ReadAt(chunk, off); err != nil {
			return err
		}
		if err := use(chunk, off); err != nil {
			return err
		}
	}
	return nil
}
