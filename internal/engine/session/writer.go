package session

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net"
	"sync"
	"time"

	"hither/internal/core/swarm/protocol"
	"hither/internal/transport"
	"hither/internal/wire/peer"
)

const (
	// maxWrite is how much payload goes into one write. It holds two of the largest blocks.
	maxWrite = 2 * protocol.MaxRequest
	// keepAliveEvery is well within the two minutes after which peers drop a silent connection.
	keepAliveEvery = 90 * time.Second
	// writeTimeout is how long a peer may take over one write.
	writeTimeout = 2 * time.Minute
	// closeTimeout is how long a closed session has to deliver its last messages.
	closeTimeout = 250 * time.Millisecond
	// hangUpTimeout is how long CloseGently lets a peer read the blocks that the kernel holds
	// for it. That is at least 64 KiB, which takes this long at 50 kbit/s.
	hangUpTimeout = 10 * time.Second
)

var errNotReading = errors.New("it does not read what it is sent")

var payloadBuffers = sync.Pool{New: func() any { return new([maxWrite]byte) }}

// outgoing is what waits to be written.
type outgoing struct {
	messages []byte
	blocks   []upload
}

type upload struct {
	protocol.Block
	content Content
	offset  int64
}

type writerState uint8

const (
	open writerState = iota
	closing
	closingGently
)

// A writer feeds one connection.
type writer struct {
	conn transport.Conn
	wake chan struct{}

	mu      sync.Mutex
	waiting outgoing
	state   writerState
	fault   error // It is why the writer closed the connection, if it did.

	// Only the writing goroutine uses these.
	taken   outgoing
	headers []byte
	vector  net.Buffers
}

func newWriter(conn transport.Conn) writer { return writer{conn: conn, wake: make(chan struct{}, 1)} }

// submit takes the contents of out, and leaves it empty.
func (w *writer) submit(out *outgoing, backlog int) {
	w.mu.Lock()
	if len(w.waiting.messages) > backlog {
		w.fault = errNotReading
		w.conn.Close() // The reader then reports the loss.
	} else if w.state == open {
		w.waiting.messages = append(w.waiting.messages, out.messages...)
		w.waiting.blocks = append(w.waiting.blocks, out.blocks...)
	}
	w.mu.Unlock()
	out.messages, out.blocks = out.messages[:0], out.blocks[:0]
	w.signal()
}

func (w *writer) close(how writerState) {
	w.mu.Lock()
	w.state, w.waiting.blocks = how, nil
	_ = w.conn.SetWriteDeadline(time.Now().Add(closeTimeout)) // It fails only on a closed connection.
	w.mu.Unlock()
	w.signal()
}

// explain returns why the connection ended, given the error that its reader saw.
func (w *writer) explain(err error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return cmp.Or(w.fault, err)
}

func (w *writer) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// run writes until the writer is closed or a write fails. It reports whether the peer is to be waited for.
func (w *writer) run(owner Owner) (gently bool) {
	keepAlive := time.NewTicker(keepAliveEvery)
	defer keepAlive.Stop()
	state := open
	for state == open {
		select {
		case <-w.wake:
		case <-keepAlive.C:
			w.submit(&outgoing{messages: peer.Message{Type: peer.KeepAlive}.Append(nil)}, math.MaxInt)
		}
		state = w.take()
		if err := w.writeTaken(owner); err != nil {
			return false
		}
		if blocks := len(w.taken.blocks); blocks > 0 {
			owner.Uploaded(blocks)
		}
	}
	return state == closingGently
}

// take moves as much as fits in one write from waiting to taken.
func (w *writer) take() writerState {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.taken.messages, w.waiting.messages = w.waiting.messages, w.taken.messages[:0]
	n, size := 0, 0
	for ; n < len(w.waiting.blocks) && size+w.waiting.blocks[n].Length <= maxWrite; n++ {
		size += w.waiting.blocks[n].Length
	}
	w.taken.blocks = append(w.taken.blocks[:0], w.waiting.blocks[:n]...)
	w.waiting.blocks = append(w.waiting.blocks[:0], w.waiting.blocks[n:]...)
	if len(w.waiting.blocks) > 0 {
		w.signal()
	}
	if w.state == open {
		_ = w.conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // It fails only on a closed connection.
	}
	return w.state
}

// writeTaken makes one vectored write, with the messages ahead of the blocks.
func (w *writer) writeTaken(owner Owner) error {
	w.vector = append(w.vector[:0], w.taken.messages)
	if len(w.taken.blocks) > 0 {
		buf := payloadBuffers.Get().(*[maxWrite]byte)
		defer payloadBuffers.Put(buf)
		if err := w.loadBlocks(buf[:]); err != nil {
			owner.DiskFailed(err)
			return err
		}
	} else if len(w.taken.messages) == 0 {
		return nil
	}
	_, err := w.conn.WriteBuffers(w.vector)
	return err
}

// loadBlocks reads the taken blocks into buf, adjacent ones in one read, and adds them to the vector.
func (w *writer) loadBlocks(buf []byte) error {
	blocks := w.taken.blocks
	w.headers = w.headers[:0]
	runStart, end := 0, 0
	for i, b := range blocks {
		payload := buf[end : end+b.Length]
		end += b.Length
		at := len(w.headers)
		w.headers = peer.Message{Type: peer.Piece, Index: uint32(b.Piece), Begin: uint32(b.Begin), Payload: payload}.AppendHeader(w.headers)
		w.vector = append(w.vector, w.headers[at:], payload)

		if next := b.offset + int64(b.Length); i+1 == len(blocks) || blocks[i+1].offset != next {
			if err := b.content.ReadAt(buf[runStart:end], next-int64(end-runStart)); err != nil {
				return err
			}
			runStart = end
		}
	}
	return nil
}

// awaitHangUp ends our half of the stream, and waits for the peer to end its own.
func (w *writer) awaitHangUp(ctx context.Context, readEnded <-chan struct{}) {
	if w.conn.CloseWrite() != nil {
		return
	}
	select {
	case <-readEnded:
	case <-ctx.Done():
	case <-time.After(hangUpTimeout):
	}
}
