// Package disk gathers received blocks into pieces, verifies the pieces and stores them.
// Its workers do this outside the transfers' loops, and all transfers share one memory budget.
package disk

import (
	"runtime"
	"sync"

	"golang.org/x/sync/semaphore"

	"hither/internal/content"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

const (
	// DefaultBudget is the memory for blocks that are not yet written. Unfinished pieces
	// may hold half of it, so the other half is always free for blocks that are arriving.
	DefaultBudget = 32 << 20
	// maxWorkers is enough workers to hash faster than any network delivers.
	maxWorkers = 8
)

// Storage is where the pieces go. Offsets count from the start of the first piece.
type Storage interface {
	ReadAt(p []byte, off int64) error
	WriteAt(blocks [][]byte, off int64) error
	Commit(piece int) error
}

// A Disk serves every transfer of a node.
type Disk struct {
	budget  *semaphore.Weighted // The budget counts blocks.
	workers []*worker
	running sync.WaitGroup
}

// New starts a disk that holds at most budget bytes of blocks.
func New(budget int) *Disk {
	blocks := budget / protocol.BlockSize
	d := &Disk{budget: semaphore.NewWeighted(int64(blocks))}
	n := min(runtime.GOMAXPROCS(0), maxWorkers)
	for range n {
		w := &worker{disk: d, limit: blocks / 2 / n, wake: make(chan struct{}, 1), pieces: map[pieceKey]*assembly{}}
		d.workers = append(d.workers, w)
		d.running.Go(w.run)
	}
	return d
}

// Close stops the disk. Every Queue must be closed first.
func (d *Disk) Close() {
	for _, w := range d.workers {
		close(w.wake)
	}
	d.running.Wait()
}

// A Queue collects one transfer's jobs for the workers. Its methods must be called
// from one goroutine. Only Close waits for the disk.
type Queue struct {
	disk    *Disk
	content *content.Content
	storage Storage
	checked func(swarm.Checked)
	failed  func(error)
	pending [][]job // pending holds, for each worker, the jobs that await the next Flush.
}

// NewQueue returns a queue for content that is stored in storage. The workers call checked
// with the verdict on each piece, and failed with an error that ends the transfer.
func (d *Disk) NewQueue(c *content.Content, storage Storage, checked func(swarm.Checked), failed func(error)) *Queue {
	return &Queue{disk: d, content: c, storage: storage, checked: checked, failed: failed, pending: make([][]job, len(d.workers))}
}

// Keep adds a block to its piece. The disk now owns buf.
func (q *Queue) Keep(b protocol.Block, buf Buffer) {
	q.add(job{op: keep, piece: b.Piece, block: b.Begin / protocol.BlockSize, buf: buf})
}

// Verify hashes a piece, and stores it if it is good. Whatever follows the last block
// that was kept is taken to be zeros. With sums, the verdict has a checksum of each
// block even if the piece is good; the verdict on a bad piece always has them.
func (q *Queue) Verify(piece int, sums bool) { q.add(job{op: verify, piece: piece, sums: sums}) }

// Discard drops the kept blocks of a piece.
func (q *Queue) Discard(piece int) { q.add(job{op: discard, piece: piece}) }

// add gives all of a piece's jobs to one worker, which keeps them in order.
func (q *Queue) add(j job) {
	j.queue = q
	w := j.piece % len(q.pending)
	q.pending[w] = append(q.pending[w], j)
}

// Flush starts the work queued so far.
func (q *Queue) Flush() {
	for i, jobs := range q.pending {
		if len(jobs) > 0 {
			q.disk.workers[i].submit(jobs)
			q.pending[i] = jobs[:0]
		}
	}
}

// Close finishes the queued work and frees the blocks of unfinished pieces.
func (q *Queue) Close() {
	var done sync.WaitGroup
	for i := range q.pending {
		done.Add(1)
		q.pending[i] = append(q.pending[i], job{op: closeQueue, queue: q, done: &done})
	}
	q.Flush()
	done.Wait()
}
