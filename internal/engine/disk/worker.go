package disk

import (
	"slices"
	"sync"
	"time"

	"hither/internal/base/sha1x8"
)

// linger is how long a whole piece waits for another to be hashed with. It waits only
// while pieces come that close together, which is when hashing sets the pace.
const linger = 5 * time.Millisecond

type op uint8

const (
	keep op = iota
	verify
	discard
	forget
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

// A worker owns the unfinished pieces that are dealt to it.
type worker struct {
	disk  *Disk
	limit int // blocks that it may hold in memory

	mu   sync.Mutex
	jobs []job // bounded by the budget, since nearly every job holds a buffer
	wake chan struct{}

	pieces map[pieceKey]*assembly
	held   int

	whole     []*assembly // that wait to be verified together
	lastWhole time.Time
	hurried   bool // the last whole piece came within linger of the one before
	hasher    hasher
}

func (w *worker) submit(jobs []job) {
	w.mu.Lock()
	w.jobs = append(w.jobs, jobs...)
	few := len(w.jobs) <= w.limit/4
	w.mu.Unlock()
	if few && !slices.ContainsFunc(jobs, func(j job) bool { return j.op != keep }) {
		return // to file blocks is not worth a wake-up, until they may have to be spilled
	}
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *worker) run() {
	var jobs []job
	timer := time.NewTimer(linger)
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
		if wait := linger - time.Since(w.lastWhole); len(w.whole) > 0 && w.hurried && wait > 0 {
			timer.Reset(wait)
		} else {
			w.settle()
		}
	}
}

func (w *worker) do(j job) {
	key := pieceKey{j.queue, j.piece}
	switch j.op {
	case keep:
		a := w.pieces[key]
		if a == nil {
			a = &assembly{pieceKey: key}
			a.hash.Reset(j.queue.info.Shape(j.piece))
			w.pieces[key] = a
		}
		a.add(j.block, j.buf)
		if w.held++; w.held > w.limit {
			w.settle()
		}
		if w.held > w.limit {
			w.spill()
		}
	case verify:
		a := w.pieces[key]
		delete(w.pieces, key)
		now := time.Now()
		w.hurried, w.lastWhole = sha1x8.Available && now.Sub(w.lastWhole) < linger, now
		a.sums = j.sums
		if w.whole = append(w.whole, a); len(w.whole) == sha1x8.Lanes {
			w.settle()
		}
	case discard:
		if a := w.pieces[key]; a != nil {
			delete(w.pieces, key)
			w.free(a)
		}
	case forget:
		w.settle()
		for key, a := range w.pieces {
			if key.queue == j.queue {
				delete(w.pieces, key)
				w.free(a)
			}
		}
		j.done.Done()
	}
}

// settle verifies and stores the whole pieces.
func (w *worker) settle() {
	w.hasher.catchUp(w.whole, w.pieces)
	for _, a := range w.whole {
		result, err := a.finish()
		w.free(a)
		if err != nil {
			a.queue.failed(err)
		} else {
			a.queue.checked(result)
		}
	}
	clear(w.whole)
	w.whole = w.whole[:0]
}

// spill writes out the piece that holds the most memory, unverified. So pieces
// of any size and number fit the budget, and the picker need not know of it.
func (w *worker) spill() {
	var largest *assembly
	for _, a := range w.pieces {
		if largest == nil || a.held > largest.held {
			largest = a
		}
	}
	w.hasher.catchUp([]*assembly{largest}, w.pieces) // so that less has to be read back
	if err := largest.write(); err != nil {
		largest.err = err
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
