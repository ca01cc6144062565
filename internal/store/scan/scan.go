// Package scan reads pieces from files into digests, on all cores and in fixed memory.
// Both checking a download and making a torrent use it.
//
// Each worker reads up to eight pieces side by side, a chunk of each in turn, so that their
// SHA-1 can be computed in one batch.
package scan

import (
	"cmp"
	"context"
	"os"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"hither/internal/base/sha1x8"
	"hither/internal/content"
	"hither/internal/store/handles"
	"hither/internal/store/localfs"
)

// ChunkSize is how much is read at once. It is large enough to hide the cost of a read,
// and small enough to be in the processor's cache still when it is hashed.
const ChunkSize = 256 << 10

// MaxRun is the most pieces that a Reader takes at once.
const MaxRun = sha1x8.Lanes

// An Extent is a span of a piece, together with the name of the file to read it from.
type Extent struct {
	content.Span
	Name string
}

// A Task is a piece to read. Its extents are in order, and the piece is zeros outside them.
type Task struct {
	Extents []Extent
	Digest  content.Digest
}

// A Source is the files that a scan reads.
type Source struct {
	Layout *content.Layout
	Files  *handles.Cache
	// Display turns the name of an extent into the path that an error shows.
	Display func(name string) string
}

// EachRun splits the pieces into runs of at most MaxRun, and calls do for each run, on all
// cores, until a call fails or ctx ends. A run is the pieces from first to before end, and
// r belongs to the goroutine that makes the call. If progress is not nil, it is told how
// many bytes are done, by one goroutine at a time.
func (s Source) EachRun(ctx context.Context, progress func(done, total int64), do func(r *Reader, first, end int) error) error {
	var (
		next atomic.Int64
		mu   sync.Mutex
		done int64
	)
	pieces, pieceLength, length := s.Layout.Pieces(), s.Layout.PieceLength, s.Layout.Length
	workers, run := min(runtime.GOMAXPROCS(0), pieces), 1
	if sha1x8.Available && pieces >= workers*MaxRun { // With fewer pieces, long runs would leave cores idle.
		run = MaxRun
	}
	group, ctx := errgroup.WithContext(ctx)
	for range workers {
		group.Go(func() error {
			r := &Reader{source: s}
			for ctx.Err() == nil {
				first := int(next.Add(int64(run))) - run
				if first >= pieces {
					return nil
				}
				if err := do(r, first, min(first+run, pieces)); err != nil {
					return err
				}
				if progress != nil {
					mu.Lock()
					done += min(int64(run)*pieceLength, length-int64(first)*pieceLength)
					progress(done, length)
					mu.Unlock()
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

// A Reader holds one worker's buffers.
type Reader struct {
	source Source
	lanes  [MaxRun]lane
	batch  sha1x8.Group
}

// A lane is the progress of one of the pieces that are read side by side.
type lane struct {
	unread []Extent
	added  int64 // added is how many bytes the piece's digest has been given.
	buf    []byte
}

// Buffer returns room for a chunk, which the caller may use until the next Read.
func (r *Reader) Buffer() []byte { return r.buffer(&r.lanes[0]) }

// buffer makes a lane's buffer at its first use, since a scan often has nothing to read.
func (r *Reader) buffer(l *lane) []byte {
	if l.buf == nil {
		l.buf = make([]byte, min(r.source.Layout.PieceLength, ChunkSize))
	}
	return l.buf
}

// Read gives each task's digest the bytes of its piece, and changes the tasks' extents as
// it goes. It does not read the holes of sparse files, and does not add the zeros at the
// end of a piece, so a digest gets nothing at all if its piece is one hole.
func (r *Reader) Read(ctx context.Context, tasks []Task) error {
	for i, t := range tasks {
		r.lanes[i].unread, r.lanes[i].added = t.Extents, 0
	}
	for more := true; more; {
		more = false
		for i, t := range tasks {
			l := &r.lanes[i]
			chunk, start, err := r.nextChunk(l)
			err = cmp.Or(err, ctx.Err())
			if err != nil {
				return err
			}
			if len(chunk) > 0 {
				content.AddZeros(t.Digest, start-l.added)
				t.Digest.Add(&r.batch, chunk)
				l.added, more = start+int64(len(chunk)), true
			}
		}
		r.batch.Flush()
	}
	return nil
}

// nextChunk returns the next data of a lane's piece, which may come from several files, and
// where in the piece it starts. It returns no data when only zeros are left.
func (r *Reader) nextChunk(l *lane) (chunk []byte, start int64, err error) {
	for len(l.unread) > 0 && len(chunk) < ChunkSize {
		e := &l.unread[0]
		if len(chunk) == 0 {
			chunk, start = r.buffer(l)[:0], e.InRange
		} else if e.InRange != start+int64(len(chunk)) {
			break // A pad or a hole comes next.
		}
		n := min(e.Size, int64(cap(chunk)-len(chunk)))
		err := r.source.Files.Use(e.Name, func(f *os.File) error {
			if localfs.IsHole(f, e.InFile, e.Size) {
				n = e.Size
				return nil
			}
			chunk = chunk[:len(chunk)+int(n)]
			_, err := f.ReadAt(chunk[len(chunk)-int(n):], e.InFile)
			return err
		})
		if err != nil {
			return nil, 0, localfs.Failure("read", r.source.Display(e.Name), err)
		}
		e.InRange, e.InFile, e.Size = e.InRange+n, e.InFile+n, e.Size-n
		if e.Size == 0 {
			l.unread = l.unread[1:]
		}
	}
	return chunk, start, nil
}
