// Package disk gathers blocks into pieces, hashes and stores them, away from
// the torrents' loops and within one memory budget.
package disk

import (
	"runtime"
	"sync"

	"golang.org/x/sync/semaphore"

	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
)

const (
	// DefaultBudget is the memory for blocks that are not yet written. Half may sit
	// in unfinished pieces; the other half is always on its way through.
	DefaultBudget = 32 << 20
	// maxWorkers hash faster than any network delivers.
	maxWorkers = 8
)

// Storage is where a torrent's content goes. Offsets count from its first piece.
type Storage interface {
	ReadAt(p []byte, off int64) error
	WriteAt(blocks [][]byte, off int64) error
	Commit(piece int) error
}

// A Disk serves every torrent of a node.
type Disk struct {
	budget  *semaphore.Weighted // in blocks
	workers []*worker
	running sync.WaitGroup
}

// New starts a disk that holds at most budget bytes of blocks.
func New(budget int) *Disk {
	blocks := budget / swarm.BlockSize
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

// A Queue is one torrent's way to the disk. Its methods never wait for the disk,
// except Close, and must be called from one goroutine.
type Queue struct {
	disk    *Disk
	info    *metainfo.Info
	storage Storage
	checked func(swarm.Checked)
	failed  func(error)
	pending [][]job // by worker
}

// Open returns a queue. It calls checked and failed from other goroutines.
func (d *Disk) Open(info *metainfo.Info, storage Storage, checked func(swarm.Checked), failed func(error)) *Queue {
	return &Queue{d, info, storage, checked, failed, make([][]job, len(d.workers))}
}

// Keep adds a block to its piece. The disk now owns buf.
func (q *Queue) Keep(b swarm.Block, buf Buffer) {
	q.add(job{op: keep, piece: b.Piece, block: b.Begin / swarm.BlockSize, buf: buf})
}

// Verify hashes a piece, whose blocks after the last one kept are zeros, and
// stores it if it is good.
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
		q.pending[i] = append(q.pending[i], job{op: forget, queue: q, done: &done})
	}
	q.Flush()
	done.Wait()
}
