package lab

import (
	"bytes"
	"math"
	"strings"
	"sync"
	"time"
)

// A Transcript holds the whole lines of a stream, each with the time at which it
// came. It is safe for concurrent use.
type Transcript struct {
	mu      sync.Mutex
	lines   []line
	partial []byte
	// The first reader that waits makes it, and the next Write closes it.
	grown chan struct{}
}

type line struct {
	text string
	at   time.Time
}

// Write takes the next part of the stream.
func (t *Transcript) Write(b []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.partial = append(t.partial, b...)
	whole := bytes.LastIndexByte(t.partial, '\n') + 1
	for text := range bytes.Lines(t.partial[:whole]) {
		t.lines = append(t.lines, line{string(text), time.Now()})
	}
	t.partial = t.partial[whole:]
	if t.grown != nil {
		close(t.grown)
		t.grown = nil
	}
	return len(b), nil
}

// String returns the lines so far.
func (t *Transcript) String() string { return t.tail(math.MaxInt) }

// since returns the lines after the first n, and a channel that is closed when
// there may be more.
func (t *Transcript) since(n int) ([]line, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.grown == nil {
		t.grown = make(chan struct{})
	}
	return t.lines[n:], t.grown
}

func (t *Transcript) tail(n int) string {
	lines, _ := t.since(0)
	var b strings.Builder
	for _, l := range lines[max(len(lines)-n, 0):] {
		b.WriteString(l.text)
	}
	return b.String()
}
