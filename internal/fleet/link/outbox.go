package link

import (
	"encoding/binary"
	"net"
	"runtime"
	"sync"
	"time"
)

const (
	// Streams may queue about as many bytes of blocks as the link sends in batchTime, within these
	// bounds. That is all that a small message waits behind, before the kernel has it.
	minBatch, maxBatch = 64 << 10, 256 << 10
	batchTime          = 2 * time.Millisecond
	// smallWrite is the longest write that goes ahead of waiting blocks. It is less than one block.
	smallWrite = 4 << 10
	// reserveFor is how long room stays reserved for a stream that does not use it, because its window is closed.
	reserveFor = time.Millisecond

	// These describe the header of a yamux frame.
	yamuxTypeAt, yamuxLengthAt = 1, 8
	yamuxData                  = 0
)

// An outbox lies between yamux and TLS, and sends many frames as one batch. Its Write never
// waits, so that yamux is always free to send a window update or a small message. Streams wait
// in [outbox.reserve] instead, before they give yamux their blocks.
type outbox struct {
	channel *channel
	turn    chan struct{} // Streams that wait for room queue up to send to it.
	filled  chan struct{} // It wakes run.
	changed chan struct{} // It wakes the stream whose turn it is.
	closed  chan struct{}
	closing sync.Once

	mu       sync.Mutex
	queued   *[]byte // It is nil if nothing is.
	reserved int
	limit    int
	inFrame  bool // The next write is the body of a frame.
}

func newOutbox(c *channel) *outbox {
	return &outbox{
		channel: c, limit: minBatch, closed: make(chan struct{}),
		turn: make(chan struct{}, 1), filled: make(chan struct{}, 1), changed: make(chan struct{}, 1),
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (o *outbox) Read(p []byte) (int, error) { return o.channel.Read(p) }

// Write takes a frame's header, or its body. That is how yamux writes.
func (o *outbox) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.queued == nil {
		o.queued = newBuffer()
	}
	*o.queued = append(*o.queued, p...)
	if o.inFrame {
		o.reserved = max(o.reserved-len(p), 0)
	}
	o.inFrame = !o.inFrame && p[yamuxTypeAt] == yamuxData && binary.BigEndian.Uint32(p[yamuxLengthAt:]) > 0
	if !o.inFrame {
		signal(o.filled)
	}
	return len(p), nil
}

// Close closes the socket at once. TLS would first wait to send its farewell.
func (o *outbox) Close() error {
	o.closing.Do(func() { close(o.closed) })
	return o.channel.socket.Close()
}

// reserve waits until a stream may write, and returns how many of its n bytes it may.
func (o *outbox) reserve(n int, abort <-chan struct{}) (int, error) {
	if n <= smallWrite && o.length() < 2*maxBatch {
		return n, nil
	}
	select {
	case o.turn <- struct{}{}:
		defer func() { <-o.turn }()
	case <-abort:
		return 0, net.ErrClosed
	}
	for lapsed := false; ; {
		granted, full := o.tryReserve(n, lapsed)
		if granted > 0 {
			return granted, nil
		}
		var lapse <-chan time.Time
		if !full {
			lapse = time.After(reserveFor)
		}
		select {
		case <-o.changed:
		case <-lapse:
			lapsed = true
		case <-abort:
			return 0, net.ErrClosed
		case <-o.closed:
			return 0, net.ErrClosed
		}
	}
}

// tryReserve grants nothing if the queue is full, or would be with what other streams have reserved.
func (o *outbox) tryReserve(n int, lapsed bool) (granted int, full bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if lapsed {
		o.reserved = 0
	}
	queued := o.lengthLocked()
	if queued+o.reserved >= o.limit {
		return 0, queued >= o.limit
	}
	// The slack keeps the headers of a batch's worth of blocks from needing a frame of their own.
	granted = min(n, o.limit+smallWrite)
	o.reserved += granted
	return granted, false
}

func (o *outbox) length() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.lengthLocked()
}

func (o *outbox) lengthLocked() int {
	if o.queued == nil {
		return 0
	}
	return len(*o.queued)
}

// run sends batches until the link closes.
func (o *outbox) run() {
	defer o.Close()
	for {
		select {
		case <-o.filled:
		case <-o.closed:
			return
		}
		if o.length() < smallWrite {
			runtime.Gosched() // Streams that are about to write can then share the segment.
		}
		if batch := o.take(); batch != nil && o.send(batch) != nil {
			return
		}
	}
}

func (o *outbox) take() *[]byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.inFrame {
		return nil
	}
	batch := o.queued
	o.queued = nil
	signal(o.changed)
	return batch
}

func (o *outbox) send(batch *[]byte) error {
	defer buffers.Put(batch)
	began := time.Now()
	o.channel.socket.cork()
	if _, err := o.channel.Write(*batch); err != nil {
		return err
	}
	err := o.channel.socket.uncork()
	o.adapt(len(*batch), time.Since(began))
	return err
}

// adapt follows the link's speed. The limit falls at once, and rises slowly, since a few quick
// writes may only have filled the kernel's buffer.
func (o *outbox) adapt(sent int, took time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case took > 2*batchTime:
		o.limit = max(o.limit/2, minBatch)
	case took < batchTime && sent >= o.limit:
		o.limit = min(o.limit+minBatch/8, maxBatch)
	}
}
