package store

import (
	"cmp"
	"context"
	"os"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"hither/internal/base/sha1x8"
	"hither/internal/wire/metainfo"
)

// chunkSize is large enough to hide the cost of a read, and small enough to be
// in the processor's cache still when it is hashed.
const chunkSize = 256 << 10

// An extent is a span together with the name of the copy to read it from.
type extent struct {
	span
	name string
}

// A task is a piece to hash. It is zero outside its extents, which are in order.
type task struct {
	piece   int
	extents []extent
	shape   metainfo.Shape
}

// A hasher is one worker's means to hash pieces of any length in fixed memory.
type hasher struct {
	lanes [sha1x8.Lanes]lane
	group sha1x8.Group

	blank     metainfo.Shape // of the all-zero piece that blankSums are of
	blankSums metainfo.Sums
}

// A lane hashes one piece beside the others.
type lane struct {
	metainfo.Hasher
	unread []extent
	hashed int64
	buf    []byte
}

// buffer returns room for a chunk of a piece. A record may vouch for every piece, so none is made before it is needed.
func (l *lane) buffer(pieceLength int64) []byte {
	if size := min(pieceLength, chunkSize); int64(len(l.buf)) < size {
		l.buf = make([]byte, size)
	}
	return l.buf
}

// eachRun calls do on all cores for the pieces from first to before end, in runs that
// one hasher can take at once, until a call fails or ctx ends. Progress, which may be
// nil, is called by one worker at a time.
func (c *content) eachRun(ctx context.Context, progress func(done, total int64), do func(h *hasher, first, end int) error) error {
	var (
		next atomic.Int64
		mu   sync.Mutex
		done int64
	)
	workers, run := min(runtime.GOMAXPROCS(0), c.pieces()), 1
	if sha1x8.Available && c.pieces() >= workers*sha1x8.Lanes {
		run = sha1x8.Lanes
	}
	group, ctx := errgroup.WithContext(ctx)
	for range workers {
		group.Go(func() error {
			h := new(hasher)
			for ctx.Err() == nil {
				first := int(next.Add(int64(run))) - run
				if first >= c.pieces() {
					return nil
				}
				if err := do(h, first, min(first+run, c.pieces())); err != nil {
					return err
				}
				if progress != nil {
					mu.Lock()
					done += min(int64(run)*c.pieceLength, c.length-int64(first)*c.pieceLength)
					progress(done, c.length)
					mu.Unlock()
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

// sum hashes the pieces of a run side by side, and uses up their extents. Holes are
// not read, and a piece that is all hole is not hashed again.
func (h *hasher) sum(ctx context.Context, s *Files, tasks []task) ([]metainfo.Sums, error) {
	lanes := h.lanes[:len(tasks)]
	for i, t := range tasks {
		lanes[i].Reset(t.shape)
		lanes[i].unread, lanes[i].hashed = t.extents, 0
	}
	for more := true; more; {
		more = false
		for i := range lanes {
			l := &lanes[i]
			chunk, skip, err := l.read(s)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return nil, err
			}
			if len(chunk) > 0 {
				l.AddZeros(skip - l.hashed)
				l.AddIn(&h.group, chunk)
				l.hashed, more = skip+int64(len(chunk)), true
			}
		}
		h.group.Flush()
	}
	sums := make([]metainfo.Sums, len(tasks))
	for i, t := range tasks {
		switch {
		case lanes[i].hashed > 0:
			sums[i] = lanes[i].Sum()
		case t.shape == h.blank:
			sums[i] = h.blankSums
		default:
			sums[i] = lanes[i].Sum()
			h.blank, h.blankSums = t.shape, sums[i]
		}
	}
	return sums, nil
}

// read returns the piece's next data, which may be of several files, and how far into the
// piece that starts. It returns none when only zeros are left.
func (l *lane) read(s *Files) (chunk []byte, skip int64, err error) {
	for len(l.unread) > 0 && len(chunk) < chunkSize {
		e := &l.unread[0]
		if len(chunk) == 0 {
			chunk, skip = l.buffer(s.pieceLength)[:0], e.skip
		} else if e.skip != skip+int64(len(chunk)) {
			break
		}
		n := min(e.size, int64(cap(chunk)-len(chunk)))
		err := s.handles.use(e.name, func(f *os.File) error {
			if isHole(f, e.at, e.size) {
				n = e.size
				return nil
			}
			chunk = chunk[:len(chunk)+int(n)]
			_, err := f.ReadAt(chunk[len(chunk)-int(n):], e.at)
			return err
		})
		if err != nil {
			return nil, 0, failure("read", s.display(e.name), err)
		}
		if e.skip, e.at, e.size = e.skip+n, e.at+n, e.size-n; e.size == 0 {
			l.unread = l.unread[1:]
		}
	}
	return chunk, skip, nil
}
