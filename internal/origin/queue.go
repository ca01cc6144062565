package origin

import (
	"slices"

	"hither/internal/content"
)

// maxRunFiles cuts a run of small files, which each cost a round trip, so that several
// connections work on it.
const maxRunFiles = 8

// An extent is one block, by its offset in the content.
type extent struct {
	offset int64
	length int
}

func (e extent) end() int64 { return e.offset + int64(e.length) }

// A queue holds the blocks that the swarm has asked of an origin. It is not safe for concurrent use.
type queue struct {
	layout  *content.Layout
	waiting []extent        // These have not been asked of the server. The oldest is first.
	owed    map[extent]bool // These have been neither handed over nor cancelled.
}

func newQueue(layout *content.Layout) queue { return queue{layout: layout, owed: map[extent]bool{}} }

func (q *queue) add(block extent) {
	if !q.owed[block] {
		q.owed[block] = true
		q.waiting = append(q.waiting, block)
	}
}

// remove takes a block out of those that are owed, and reports whether it was among them.
func (q *queue) remove(block extent) bool {
	owed := q.owed[block]
	delete(q.owed, block)
	return owed
}

// takeRun takes the oldest waiting block off the queue, with those that adjoin it. It returns
// them in the order of their offsets, or nothing if no block is waiting.
func (q *queue) takeRun() (run []extent) {
	q.waiting = slices.DeleteFunc(q.waiting, func(b extent) bool { return !q.owed[b] })
	if len(q.waiting) == 0 {
		return nil
	}
	byStart, byEnd := map[int64]extent{}, map[int64]extent{}
	for _, b := range q.waiting {
		byStart[b.offset], byEnd[b.end()] = b, b
	}
	first := q.waiting[0]
	for b, ok := byEnd[first.offset]; ok; b, ok = byEnd[first.offset] {
		first = b
	}
	firstFile := fileAt(q.layout, first.offset)
	for b, ok := first, true; ok && fileAt(q.layout, b.offset)-firstFile < maxRunFiles; b, ok = byStart[b.end()] {
		run = append(run, b)
	}
	last := run[len(run)-1]
	q.waiting = slices.DeleteFunc(q.waiting, func(b extent) bool { return b.offset >= first.offset && b.offset <= last.offset })
	return run
}

// owedUntil returns the offset up to which the blocks of a run are owed without a gap, or 0 if its first is not owed.
func (q *queue) owedUntil(run []extent) (until int64) {
	for _, b := range run {
		if !q.owed[b] {
			break
		}
		until = b.end()
	}
	return until
}
