package disk

import (
	"slices"
	"sync"
	"time"

	"hither/internal/base/sha1x8"
)

// batchWait is how long a complete piece waits for others, so that they can be hashed side
// by side. It waits only while pieces arrive that close together, since only then is
// hashing what limits the speed.
const batchWait = 5 * time.Millisecond

// An op is what a job asks for. Each is one method of Queue.
type op uint8

const (
	keep op = iota
	verify
	discard
	closeQueue
)

type job struct {
	op    op
	queue *Queue
	piece int
	block int
	buf   Buffer
	sums  bool
	done  *sync.WaitGroup
}

type pieceKey struct {
	queue *Queue
	piece int
}

// A worker owns the unfinished pieces that the queues assign to it.
type worker struct {
	disk  *Disk
	limit int // limit is how many blocks it may hold in memory.

	mu   sync.Mutex
	jobs []job // The budget bounds this list, since nearly every job holds a buffer.
	wake chan struct{}

	pieces map[pieceKey]*assembly
	held   int

	complete     []*assembly // These pieces wait to be verified together.
	lastComplete time.Time
	batching     bool // The last complete piece came within batchWait of the one before it.
	hasher       hasher
}

func (w *worker) submit(jobs []job) {
	w.mu.Lock()
	w.jobs = append(w.jobs, jobs...)
	few := len(w.jobs) <= w.limit/4
	w.mu.Unlock()
	if few && !slices.ContainsFunc(jobs, func(j job) bool { return j.op != keep }) {
		// Merely keeping blocks is not worth waking the worker, until there are so
		// many that it may have to spill some.
		return
	}
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *worker) run() {
	var jobs []job
	timer := time.NewTimer(batchWait)
	for {
		select {
		case _, open := <-w.wake:
			if !open {
				return
			}
		case <-timer.C:
		}
		w.mu.Lock()
		jobs, w.jobs = w.jobs, jobs[:0]
		w.mu.Unlock()
		for _, j := range jobs {
			w.do(j)
		}
		clear(jobs)
		if wait := batchWait - time.Since(w.lastComplete); len(w.complete) > 0 && w.batching && wait > 0 {
			timer.Reset(wait)
		} else {
			w.finishComplete()
		}
	}
}

func (w *worker) do(j job) {
	key := pieceKey{j.queue, j.piece}
	switch j.op {
	case keep:
		a := w.pieces[key]
		if a == nil {
			a = &assembly{pieceKey: key, check: j.queue.content.Verifier.Start(j.piece)}
			w.pieces[key] = a
		}
		a.add(j.block, j.buf)
		w.held++
		if w.held > w.limit {
			w.finishComplete()
		}
		if w.held > w.limit {
			w.spill()
		}
	case verify:
		a := w.pieces[key]
		delete(w.pieces, key)
		now := time.Now()
		w.batching, w.lastComplete = sha1x8.Available && now.Sub(w.lastComplete) < batchWait, now
		a.wantSums = j.sums
		w.complete = append(w.complete, a)
		if len(w.complete) == sha1x8.Lanes {
			w.finishComplete()
		}
	case discard:
		if a := w.pieces[key]; a != nil {
			delete(w.pieces, key)
			w.free(a)
		}
	case closeQueue:
		w.finishComplete()
		for key, a := range w.pieces {
			if key.queue == j.queue {
				delete(w.pieces, key)
				w.free(a)
			}
		}
		j.done.Done()
	}
}

// finishComplete verifies and stores the pieces that have all their blocks.
func (w *worker) finishComplete() {
	w.hasher.hashDue(w.complete, w.pieces)
	for _, a := range w.complete {
		result, err := a.finish()
		w.free(a)
		if err != nil {
			a.queue.failed(err)
		} else {
			a.queue.checked(result)
		}
	}
	clear(w.complete)
	w.complete = w.complete[:0]
}

// spill writes out the piece that holds the most memory, before it is verified. This lets
// pieces of any size and number fit the budget, so the picker need not know of the budget.
func (w *worker) spill() {
	var largest *assembly
	for _, a := range w.pieces {
		if largest == nil || a.held > largest.held {
			largest = a
		}
	}
	w.hasher.hashDue([]*assembly{largest}, w.pieces) // What is hashed now need not be read back.
	if err := largest.write(); err != nil {
		largest.spillErr = err
		largest.queue.failed(err)
	}
	w.free(largest)
}

func (w *worker) free(a *assembly) {
	for i, buf := range a.blocks {
		w.disk.Free(buf)
		a.blocks[i].data = nil
	}
	w.held -= a.held
	a.held = 0
}
