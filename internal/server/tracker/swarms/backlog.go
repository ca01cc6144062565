package swarms

import (
	"sync"
	"time"

	"hither/internal/core/index"
)

const (
	// maxBacklog is how many bytes of announces may wait for Redis, which is those of some 70,000 peers.
	// Departures may take as much again, because resending the swarms would not repeat them.
	maxBacklog = 4 << 20
	// commitWait is how long a reply waits for its announce to reach Redis. It is ample for a nearby Redis, and
	// too short for a client to notice.
	commitWait = 25 * time.Millisecond
)

// A batch holds the encoded entries that go to Redis together.
type batch struct {
	data    []byte
	cuts    []int // the offsets at which its blocks end, except for the last block
	entries int
	dropped bool          // whether an entry was dropped for lack of room
	urgent  bool          // whether an entry is a change that replies should wait for
	sent    chan struct{} // closed when the batch has been sent; nil until someone waits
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

// A backlog holds the announces that have not reached Redis yet. It fills one batch while the
// previous one is being sent.
type backlog struct {
	wake chan struct{} // signals that there is something to send

	mu               sync.Mutex
	filling, sending batch
	redisFast        bool // whether Redis is reachable, and fast enough to wait for
}

// signal wakes the reader of a channel that has room for one value. It never blocks.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (l *backlog) add(e *index.Entry, urgent bool) {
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
	b.data, b.entries, b.urgent = appendEntry(b.data, e), b.entries+1, b.urgent || urgent
}

// commit wakes the sender. If the backlog holds an urgent entry, it waits up to commitWait for that to be sent.
func (l *backlog) commit() {
	if sent := l.flush(); sent != nil {
		select {
		case <-sent:
		case <-time.After(commitWait):
			l.markSlow(sent)
		}
	}
}

// flush wakes the sender. It returns a channel that is closed when the urgent entries have been sent, or nil if
// there is no reason to wait.
func (l *backlog) flush() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.filling.entries > 0 {
		signal(l.wake)
	}
	for _, b := range [...]*batch{&l.filling, &l.sending} {
		if b.urgent && l.redisFast {
			if b.sent == nil {
				b.sent = make(chan struct{})
			}
			return b.sent
		}
	}
	return nil
}

// markSlow is called after a wait for sent has timed out. It stops all waiting until Redis is fast again, unless
// that batch has been sent in the meantime.
func (l *backlog) markSlow(sent <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if sent == l.filling.sent || sent == l.sending.sent {
		l.redisFast = false
	}
}

func (l *backlog) setRedisFast(fast bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.redisFast = fast
}

// next returns the blocks to send, if there are any. It returns the same blocks until done is called.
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

// done records that the blocks from next were sent, and how long that took. It reports whether entries were
// dropped from that batch.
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
	dropped, l.redisFast = b.dropped, took < commitWait
	*b = batch{data: b.data[:0], cuts: b.cuts[:0]}
	return dropped
}

func (l *backlog) size() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.filling.entries + l.sending.entries
}
