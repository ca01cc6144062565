package cli

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/dustin/go-humanize/english"
)

const (
	// maxQueued bounds the bytes that wait for one reader: about ten thousand lines.
	maxQueued = 1 << 20
	// promptWrite is how long a writer waits for a reader that has kept up so far. So, as a
	// rule, a line is out before the work goes on, and a crash cannot lose it.
	promptWrite = 20 * time.Millisecond
	// stuckAfter is how long a reader may take nothing before an exiting process gives up on it.
	stuckAfter = 5 * time.Second
)

// A lineQueue writes to a stream from a goroutine of its own, so that a reader who takes no
// more holds up nobody. Lines that do not fit are dropped, and their number is told later.
// It is safe for concurrent use.
type lineQueue struct {
	name     string // It is what notices call the stream, such as "standard error".
	stream   io.Writer
	notices  *lineQueue // Dropped lines are reported there, or in this queue if it is nil.
	limit    int
	patience time.Duration

	mu    sync.Mutex
	lines []*queuedLine // The first is being written.
	size  int
	// lastProgress is when the stream last took a line, or was given one after a pause.
	lastProgress time.Time
	// overflowing holds from the first line that does not fit until the queue is half empty,
	// so that the log has one gap and not many.
	overflowing bool
	dropped     int // It counts the lines that have been dropped and not yet reported.
}

type queuedLine struct {
	text    []byte
	counts  int           // If it cannot be written, it counts as this many dropped lines.
	written chan struct{} // It is closed once err is set.
	err     error
}

func newLineQueue(name string, stream io.Writer, notices *lineQueue) *lineQueue {
	return &lineQueue{name: name, stream: stream, notices: notices, limit: maxQueued, patience: stuckAfter}
}

// Write queues p, or drops it if the queue is full. It never fails.
func (q *lineQueue) Write(p []byte) (int, error) {
	q.put(p, false)
	return len(p), nil
}

// put is Write that returns the queued line, or nil if it was dropped. A line that is urgent
// has room beyond the limit, so that a flood of notes does not push out a result.
func (q *lineQueue) put(p []byte, urgent bool) *queuedLine {
	q.mu.Lock()
	keptUp := len(q.lines) == 0
	fits := !q.overflowing && q.size+len(p) <= q.limit || urgent && q.size+len(p) <= 2*q.limit
	if !keptUp && !fits {
		q.overflowing = true
		q.dropped++
		q.mu.Unlock()
		return nil
	}
	line := q.push(bytes.Clone(p), 1)
	q.mu.Unlock()
	if keptUp {
		select {
		case <-line.written:
		case <-time.After(promptWrite):
		}
	}
	return line
}

// deliver writes p after all that is queued, and waits for the reader however long that
// takes. Once ctx has ended, it waits only while the reader goes on reading.
func (q *lineQueue) deliver(ctx context.Context, p []byte) error {
	q.mu.Lock()
	line := q.push(bytes.Clone(p), 0)
	q.mu.Unlock()
	select {
	case <-line.written:
	case <-ctx.Done():
		if !q.await(line) {
			return ctx.Err()
		}
	}
	return line.err
}

// push appends a line, and starts the writer if the queue was empty. The caller holds the lock.
func (q *lineQueue) push(text []byte, counts int) *queuedLine {
	line := &queuedLine{text: text, counts: counts, written: make(chan struct{})}
	q.lines = append(q.lines, line)
	q.size += len(text)
	if len(q.lines) == 1 {
		q.lastProgress = time.Now()
		go q.writeAll(line)
	}
	return line
}

// writeAll writes line and those behind it, until the queue is empty.
func (q *lineQueue) writeAll(line *queuedLine) {
	for line != nil {
		_, line.err = q.stream.Write(line.text)
		next := q.pop(line)
		close(line.written)
		line = next
	}
}

// pop takes the line that was just written off the queue, and returns the next, or nil.
func (q *lineQueue) pop(line *queuedLine) *queuedLine {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lastProgress = time.Now()
	q.size -= len(line.text)
	q.overflowing = q.overflowing && q.size > q.limit/2
	if line.err != nil {
		q.dropped += line.counts
	} else if !q.overflowing {
		q.tellDropped()
	}
	q.lines[0] = nil
	q.lines = q.lines[1:]
	if len(q.lines) == 0 {
		return nil
	}
	return q.lines[0]
}

// tellDropped reports how many lines were dropped, if any were. The caller holds the lock.
func (q *lineQueue) tellDropped() {
	if q.dropped == 0 {
		return
	}
	notice := fmt.Appendf(nil, "hither: dropped %s that %s did not take\n", english.Plural(q.dropped, "line", ""), q.name)
	if q.notices != nil {
		q.notices.put(notice, true)
	} else {
		q.push(notice, q.dropped)
	}
	q.dropped = 0
}

// await reports whether line was written before the reader was found to be stuck.
func (q *lineQueue) await(line *queuedLine) bool {
	// A reader that has long been stuck still gets a moment, in case it has just come back.
	for wait := q.patience / 10; wait > 0; {
		select {
		case <-line.written:
			return true
		case <-time.After(wait):
		}
		q.mu.Lock()
		wait = q.patience - time.Since(q.lastProgress)
		q.mu.Unlock()
	}
	return false
}

// last returns the line at the end of the queue, or nil.
func (q *lineQueue) last() *queuedLine {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) == 0 {
		return nil
	}
	return q.lines[len(q.lines)-1]
}

// flush waits until the queue is empty or its reader is stuck. It is the queue's last use.
func (q *lineQueue) flush() {
	for line := q.last(); line != nil && q.await(line); {
		line = q.last()
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.notices != nil {
		for _, line := range q.lines {
			q.dropped += line.counts
		}
		q.tellDropped()
	}
}
