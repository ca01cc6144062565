package swarms

import (
	"sync"
	"time"

	"hither/internal/core/index"
)

const (
	// maxBacklog is the bytes of announces that may wait for Redis: those of some
	// 70,000 peers. Departures may take as much again, since nothing else repeats them.
	maxBacklog = 4 << 20
	// commitWait is ample for a Redis nearby, and too short for a client to notice.
	commitWait = 25 * time.Millisecond
)

// A batch is entries that go to Redis together.
type batch struct {
	data    []byte
	cuts    []int // where blocks end, but for the last
	entries int
	dropped bool          // some found no room
	news    bool          // some are worth waiting for
	sent    chan struct{} // made by the first to wait
}

func (b *batch) lastCut() int {
	if len(b.cuts) == 0 {
		return 0
	}
	return b.cuts[len(b.cuts)-1]
}

func (b *batch) blocks() (blocks [][]byte) {
	from := 0
	for _, to := range b.cuts {
		blocks, from = append(blocks, b.data[from:to]), to
	}
	return append(blocks, b.data[from:])
}

// A backlog gathers one batch while the one before is being sent.
type backlog struct {
	wake chan struct{} // there is something to send

	mu               sync.Mutex
	filling, sending batch
	prompt           bool // Redis is there, and quick enough to wait for
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (l *backlog) add(e *index.Entry, news bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := &l.filling
	if len(b.data) >= maxBacklog && (!e.Gone || len(b.data) >= 2*maxBacklog) {
		b.dropped = true
		return
	}
	if len(b.data)-b.lastCut() >= blockSize {
		b.cuts = append(b.cuts, len(b.data))
	}
	b.data, b.entries, b.news = appendEntry(b.data, e), b.entries+1, b.news || news
}

// commit has all that was added sent, and waits for that if it is news.
func (l *backlog) commit() {
	if sent := l.awaited(); sent != nil {
		select {
		case <-sent:
		case <-time.After(commitWait):
			l.late(sent)
		}
	}
}

func (l *backlog) awaited() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.filling.entries > 0 {
		signal(l.wake)
	}
	for _, b := range [...]*batch{&l.filling, &l.sending} {
		if b.news && l.prompt {
			if b.sent == nil {
				b.sent = make(chan struct{})
			}
			return b.sent
		}
	}
	return nil
}

// late ends all waiting until Redis is quick again, unless the batch has just gone.
func (l *backlog) late(sent <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if sent == l.filling.sent || sent == l.sending.sent {
		l.prompt = false
	}
}

func (l *backlog) setPrompt(prompt bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.prompt = prompt
}

// next returns the blocks to send, if any, and the same again until done is called.
func (l *backlog) next() [][]byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.sending.entries == 0 {
		l.filling, l.sending = l.sending, l.filling
	}
	if l.sending.entries == 0 {
		return nil
	}
	return l.sending.blocks()
}

// done says that next's blocks were sent, and reports whether entries were dropped
// from them.
func (l *backlog) done(took time.Duration) (dropped bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := &l.sending
	if b.sent != nil {
		close(b.sent)
	}
	if l.filling.entries > 0 {
		signal(l.wake)
	}
	dropped, l.prompt = b.dropped, took < commitWait
	*b = batch{data: b.data[:0], cuts: b.cuts[:0]}
	return dropped
}

func (l *backlog) size() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.filling.entries + l.sending.entries
}
